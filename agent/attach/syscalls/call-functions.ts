// Finds the kernel functions behind system calls. A hook on those costs the other calls nothing.
import { existsSync, readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { type KernelFunction, kernelFunctions } from "../../linux/bpf/kernel-btf.ts";
import { hasKernelName, kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import { native } from "../../linux/native/native.ts";
import type { CallPrograms } from "./declarations.ts";

/**
 * The calls that may be hooked in this way. A function's hook misses a call that was under way when it was attached,
 * so calls that wait for long, such as accept and read, are not listed. Every supported kernel has all of these.
 */
const CALLS = [
  ["open", "creat", "openat", "openat2", "open_by_handle_at", "execve", "execveat"],
  ["kill", "tkill", "tgkill", "rt_sigqueueinfo", "rt_tgsigqueueinfo", "pidfd_send_signal"],
  ["bind", "listen", "socketcall", "mmap", "mmap2", "mprotect", "pkey_mprotect"],
].flat();
/** These functions are not named after their calls. */
const OTHER_NAMES: Record<string, string[]> = { mmap: ["ia32_mmap"], mmap2: ["mmap_pgoff", "aarch32_mmap2"] };
const PREFIXES = ["__x64_sys_", "__ia32_sys_", "__ia32_compat_sys_", "__arm64_sys_", "__arm64_compat_sys_"];

const CONFIG_PATH = "/proc/config.gz";

/** The function that asks seccomp about a call, under its newer and older names. */
export const SECCOMP_PERMITS = "__seccomp_permit_syscall";
const SECCOMP_FUNCTIONS = [SECCOMP_PERMITS, "__secure_computing"];

/** Functions with one prototype. The kernel allows tail calls only between programs for the same prototype. */
export interface FunctionGroup {
  /** The group's programs are loaded for this function. */
  model: KernelFunction;
  /** Those that must be hooked. It is empty for seccomp's function, which is its own group. */
  functions: KernelFunction[];
}

let known: KernelFunction[] | undefined;
let verdict: { lack: string | undefined } | undefined;

function candidatesFor(call: string): string[] {
  return [call, ...(OTHER_NAMES[call] ?? [])].flatMap((name) => PREFIXES.map((prefix) => prefix + name));
}

function knownFunctions(): KernelFunction[] {
  known ??= kernelFunctions([...CALLS.flatMap(candidatesFor), SECCOMP_FUNCTIONS.find(hasKernelName) ?? ""]);
  return known;
}

/** A function that was inlined into its caller can be hooked, and never fires. Only the linker LLD can do that. */
function mayInlineAcrossFiles(): boolean {
  if (!readFileSync("/proc/version", "latin1").includes("LLD")) return false;
  return !(existsSync(CONFIG_PATH) && gunzipSync(readFileSync(CONFIG_PATH)).includes("\nCONFIG_LTO_NONE=y"));
}

function findLack(): string | undefined {
  const lack = kernelLackFor("fexit/do_exit");
  if (lack) return `it lacks ${lack}`;
  if (mayInlineAcrossFiles()) return "link-time optimisation may have inlined its functions";
  const seccomp = knownFunctions().find(isSeccompFunction);
  if (!seccomp) return "the function that asks seccomp is not known";
  return native.acceptsExitProgram(seccomp.id) ? undefined : "it refuses programs on its functions";
}

/** Says why this kernel's functions cannot stand in for its tracepoint, or gives undefined if they can. */
export function lackOfCallFunctions(): string | undefined {
  verdict ??= { lack: findLack() };
  return verdict.lack;
}

/** Gives undefined unless the programs would see at the functions all that they see at the tracepoint. */
export function functionGroupsFor({ entry, exit }: CallPrograms): FunctionGroup[] | undefined {
  if (entry || !exit?.calls.every((call) => CALLS.includes(call)) || lackOfCallFunctions()) return undefined;
  const names = new Set(exit.calls.flatMap(candidatesFor));
  const byPrototype = Map.groupBy(knownFunctions(), ({ prototypeId }) => prototypeId);
  return [...byPrototype.values()].flatMap((all) => {
    const [model] = all;
    const functions = all.filter(({ name }) => names.has(name));
    return model && (functions.length > 0 || isSeccompFunction(model)) ? [{ model, functions }] : [];
  });
}

export function isSeccompFunction(it: KernelFunction | undefined): boolean {
  return SECCOMP_FUNCTIONS.includes(it?.name ?? "");
}
