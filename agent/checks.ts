// The checks that `doctor` shows. Each finds out whether this machine supports a feature by trying it.
import { accessSync, constants, readFileSync } from "node:fs";
import { release } from "node:os";
import { messageOf } from "../base/error.ts";
import { builtFile } from "../base/installation.ts";
import { Shared } from "../base/shared.ts";
import { gadgetNames } from "../catalogue/catalogue.ts";
import type { Check } from "../crds/node-report.ts";
import { configureSelection } from "./abi/selection-map.ts";
import { lackOfCallFunctions } from "./attach/syscalls/call-functions.ts";
import { hookMappings } from "./attach/uprobes/mapping-hooks.ts";
import { mappedFiles, openMappedFile } from "./files/process-files.ts";
import { type Feature, testFeatures } from "./linux/bpf/needed-features.ts";
import { describeOwnProcess } from "./linux/bpf/own-process.ts";
import { lockdownFault } from "./linux/bpf/security-settings.ts";
import { SelfInspector } from "./linux/bpf/self-inspector.ts";
import type { Hierarchy } from "./linux/cgroups/hierarchy.ts";
import { native } from "./linux/native/native.ts";
import { kernelProbeSparesSeccomp } from "./sites/kernel-trials.ts";

function checkOfMissing({ name, hint, neededBy }: Feature): Check {
  const lack = `Linux ${release()} lacks it`;
  return neededBy
    ? {
        name,
        ok: true,
        absent: true,
        detail: `${lack} (mainline: ${hint}), so ${neededBy.join(", ")} cannot run`,
      }
    : { name, ok: false, detail: `${lack}; use a kernel that has it (mainline: ${hint})` };
}

/** A cluster has many nodes, so the features that are present share two rows. Each missing one has its own. */
function checkFeatures(): Check[] {
  const tested = testFeatures();
  if (!tested)
    return [{ name: "features", ok: false, detail: "not tested, as this process may not load BPF programs" }];
  const { present = [], missing = [] } = tested;
  const row = (name: string, features: Feature[]): Check[] =>
    features.length > 0
      ? [{ name, ok: true, detail: `has ${features.map((it) => it.name).join(", ")}` }]
      : [];
  const { required = [], optional = [] } = Object.groupBy(present, (it) =>
    it.neededBy ? "optional" : "required",
  );
  return [
    ...row("required features", required),
    ...row("optional features", optional),
    ...missing.map(checkOfMissing),
  ];
}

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

async function checkTracepoints(hierarchy: Hierarchy): Promise<string> {
  const own = await describeOwnProcess(false, new Shared(() => SelfInspector.load()));
  // The selection is empty, so the programs observe no process.
  const { object, slowsAllCalls } = await hookMappings((it) =>
    configureSelection(it, { hierarchy, isOwnCommand: false }, own),
  );
  await object.close();
  return slowsAllCalls
    ? "exec and system call tracepoints attach; without a working ma_write (Linux 6.1), a trace that probes files slows every system call a little"
    : "exec and mapping tracepoints attach";
}

function checkSystemCalls(): string {
  const lack = lackOfCallFunctions();
  return lack
    ? `an agent's traces share one hook on all calls; it cannot hook single calls on this kernel, as ${lack}`
    : "an agent's traces share their hooks, and some gadgets hook only the calls that they want";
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

async function checkReturnProbes(): Promise<string> {
  return (await kernelProbeSparesSeccomp())
    ? "a child under seccomp survived the kernel's return probe, so that may follow a tail call to memcpy and the like"
    : "the kernel's return probe kills a process under seccomp here, so only ordinary probes on functions' exits are used";
}

/** Starting the unwinder would cost every agent CPU time and memory, so this only looks for it. */
function checkUnwinder(): Check {
  const name = "unwinder";
  try {
    accessSync(builtFile("unwinder"), constants.X_OK);
    return { name, ok: true, detail: "is installed, and starts when a trace needs stacks" };
  } catch {
    const detail = "is not installed, so stacks follow frame pointers only; `make build` builds it";
    return { name, ok: true, absent: true, detail };
  }
}

export async function checkMachine(findCgroups: () => Hierarchy): Promise<Check[]> {
  const lockdown = lockdownFault();
  if (lockdown) return [{ name: "lockdown", ok: false, fatal: true, detail: lockdown }];
  return [
    ...checkFeatures(),
    await attempt("bpf", checkBpf),
    await attempt("cgroups", () => `selecting by cgroup v${findCgroups().version}`),
    await attempt("tracepoints", () => checkTracepoints(findCgroups())),
    await attempt("system calls", checkSystemCalls),
    await attempt("uprobes", checkUprobes),
    await attempt("return probes", checkReturnProbes),
    checkUnwinder(),
    await attempt("gadgets", () => `${gadgetNames().length} are installed`),
  ];
}
