// What `doctor` shows: whether this machine can trace, found by trying.
import { readFileSync } from "node:fs";
import { release } from "node:os";
import { messageOf } from "../base/error.ts";
import { gadgetNames } from "../catalogue/catalogue.ts";
import type { Check } from "../crds/node-report.ts";
import { native } from "./bpf/native.ts";
import { BpfObject } from "./bpf/object.ts";
import { lockdownFault } from "./bpf/security-settings.ts";
import { SelfInspector } from "./bpf/self-inspector.ts";
import type { Hierarchy } from "./cgroups/hierarchy.ts";
import { mappedFiles, openMappedFile } from "./uprobes/process-files.ts";
import { returnProbesTripSeccomp } from "./uprobes/return-probe-safety.ts";

async function attempt(name: string, check: () => string | Promise<string>): Promise<Check> {
  try {
    return { name, ok: true, detail: await check() };
  } catch (error) {
    return { name, ok: false, detail: messageOf(error) };
  }
}

async function checkBpf(): Promise<string> {
  await (await SelfInspector.load()).close();
  return `Linux ${release()} loads BPF with BTF (libbpf ${native.libbpfVersion})`;
}

async function checkSystemCalls(): Promise<string> {
  const object = await BpfObject.open("mapping-watch");
  try {
    // Its selection is empty, so it reports nothing.
    await object.load();
    await object.attach();
  } finally {
    await object.close();
  }
  return "exec and system call tracepoints attach";
}

async function checkUprobes(): Promise<string> {
  try {
    readFileSync("/sys/bus/event_source/devices/uprobe/type");
  } catch {
    throw new Error("the kernel has no uprobes; use one built with CONFIG_UPROBE_EVENTS");
  }
  const [file] = await mappedFiles(process.pid);
  try {
    await (file && (await openMappedFile(file)))?.close();
  } catch (error) {
    throw new Error(`cannot open processes' files, which needs CAP_SYS_ADMIN: ${messageOf(error)}`);
  }
  return "uprobes and USDT probes are available";
}

function checkReturnProbes(): string {
  if (returnProbesTripSeccomp(release(), process.arch)) {
    throw new Error(
      `Linux ${release()} can crash processes under seccomp, so Python without USDT probes is not traced; ` +
        "use 6.12.14, 6.13.3 or newer",
    );
  }
  return "safe on this kernel";
}

export async function checkMachine(findCgroups: () => Hierarchy): Promise<Check[]> {
  const lockdown = lockdownFault();
  if (lockdown) return [{ name: "lockdown", ok: false, fatal: true, detail: lockdown }];
  return [
    await attempt("bpf", checkBpf),
    await attempt("cgroups", () => `selecting by cgroup v${findCgroups().version}`),
    await attempt("tracepoints", checkSystemCalls),
    await attempt("uprobes", checkUprobes),
    await attempt("return probes", checkReturnProbes),
    await attempt("gadgets", () => `${gadgetNames().length} are installed`),
  ];
}
