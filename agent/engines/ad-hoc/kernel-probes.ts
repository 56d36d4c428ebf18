// Attaches specifiers to tracepoints, system calls and kernel functions.
import { release } from "node:os";
import { TraceError } from "../../../base/error.ts";
import { nearest } from "../../../base/suggest.ts";
import type { ProbePoint, Specifier } from "../../../probes/specifier.ts";
import { notice } from "../../../stream/records.ts";
import { hasKprobes } from "../../linux/bpf/kernel-features.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { Tracefs } from "../../linux/bpf/tracefs.ts";
import { vdsoCaveat } from "../../runtimes/libc/vdso.ts";
import { readKernelSymbols } from "../../stacks/kernel-symbols.ts";
import type { TraceLog } from "../../trace/trace-log.ts";
import type { CodeLoader } from "./code-loader.ts";

type KernelFunction = Extract<ProbePoint, { kind: "kernel-function" }>;

/** System calls whose tracepoints have a different name from the call. */
const SYSCALL_ALIASES: Record<string, string> = {
  stat: "newstat",
  lstat: "newlstat",
  fstat: "newfstat",
  uname: "newuname",
  sendfile: "sendfile64",
};

async function explainKprobeFailure({ name }: KernelFunction, error: unknown): Promise<unknown> {
  const names = new Set((await readKernelSymbols()).map((symbol) => symbol.name));
  if (names.has(name)) return error;
  const near = nearest(name, names).slice(0, 3);
  const advice =
    near.length > 0 ? `did you mean ${near.join(" or ")}?` : `for a library's, write p:c:${name}`;
  return new TraceError("invalid", `this kernel has no function ${name}; ${advice}`);
}

async function attachKprobes(
  object: BpfObject,
  loader: CodeLoader,
  specifier: Specifier,
  point: KernelFunction,
): Promise<number[]> {
  if (!hasKprobes()) {
    throw new TraceError(
      "unsupported",
      `Linux ${release()} has no kprobes, so ${point.name} cannot be probed; use a tracepoint (t:), a system call (sys_NAME) or a library (p:c:NAME)`,
    );
  }
  const { cookie, entryCookie } = await loader.load(specifier, {}, "on_probe");
  try {
    const entry =
      entryCookie === undefined
        ? []
        : [await object.attachKprobe("on_probe", { ...point, atReturn: false }, entryCookie)];
    return [...entry, await object.attachKprobe("on_probe", point, cookie)];
  } catch (error) {
    throw await explainKprobeFailure(point, error);
  }
}

/** Warns if the specifier is on a system call that programs mostly get answered without making it. */
export function mentionVdso({ point, label }: Specifier, log: TraceLog): void {
  const caveat =
    point.kind === "syscall"
      ? vdsoCaveat(`sys_enter_${point.name}`)
      : point.kind === "tracepoint" && vdsoCaveat(point.name);
  if (caveat) log.appendNotice(notice(log.gadget, log.origin, "Warning", `${label}: ${caveat}`));
}

/**
 * Attaches a specifier in the kernel, and returns its links. A specifier for a user file gets none. After a
 * failure, links already made are detached when the object is closed.
 */
export async function attachInKernel(
  object: BpfObject,
  loader: CodeLoader,
  specifier: Specifier,
): Promise<number[]> {
  const { point } = specifier;
  if (point.kind === "kernel-function") return attachKprobes(object, loader, specifier, point);
  if (point.kind !== "tracepoint" && point.kind !== "syscall") return [];
  using tracefs = new Tracefs();
  const call = Object.hasOwn(SYSCALL_ALIASES, point.name) ? SYSCALL_ALIASES[point.name] : point.name;
  const entry =
    point.kind === "syscall"
      ? tracefs.read("syscalls", `sys_enter_${call}`)
      : tracefs.read(point.category, point.name);
  const main =
    point.kind === "syscall" && point.atReturn ? tracefs.read("syscalls", `sys_exit_${call}`) : entry;
  const { cookie, entryCookie } = await loader.load(specifier, { fields: entry.fields }, "on_tracepoint");
  const links =
    entryCookie === undefined ? [] : [await object.attachTracepoint("on_tracepoint", entry.id, entryCookie)];
  return [...links, await object.attachTracepoint("on_tracepoint", main.id, cookie)];
}
