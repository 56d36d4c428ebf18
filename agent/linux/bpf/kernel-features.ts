// Checks what the running kernel supports, so that a missing feature is named before a load fails on it.
import { existsSync } from "node:fs";
import { native } from "../native/native.ts";
import { kernelBtf, tracepointTypeId } from "./kernel-btf.ts";
import { tracepointOf } from "./sections.ts";
import { securitySetting } from "./security-settings.ts";
import { Tracefs } from "./tracefs.ts";

/**
 * Whether the kernel's BTF contains a name. Searching the bytes is a hundred times quicker than parsing the
 * types. A kernel without BTF passes this check, and fails later with an error about BTF.
 */
export function hasKernelName(name: string): boolean {
  return kernelBtf()?.strings.includes(`\0${name}\0`) ?? true;
}

export function hasKprobes(): boolean {
  return existsSync("/sys/bus/event_source/devices/kprobe");
}

function lackOfTrampolines(): string | undefined {
  return hasKernelName("ftrace_find_rec_direct")
    ? undefined
    : "fentry (CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS)";
}

function lackOfLsmHook(name: string): string | undefined {
  // If the BPF LSM is built in but not turned on, a program attaches without error and never runs.
  if (!securitySetting("lsm")?.split(",").includes("bpf"))
    return "the BPF LSM (CONFIG_BPF_LSM, and bpf in the lsm= boot option)";
  return lackOfTrampolines() ?? (hasKernelName(`bpf_lsm_${name}`) ? undefined : `the LSM hook ${name}`);
}

function lackOfTracepoint(section: string): string | undefined {
  const { category, name } = tracepointOf(section) ?? {};
  if (!category) return undefined;
  using tracefs = new Tracefs();
  return tracefs.names().includes(`${category}:${name}`) ? undefined : `the tracepoint ${category}:${name}`;
}

/**
 * Names the feature that a program in this ELF section needs and the kernel lacks. Returns undefined if
 * nothing is known to be missing before the load.
 */
export function kernelLackFor(section: string): string | undefined {
  const [kind = "", name = ""] = section.replace(/^(\w+)\.s\b/, "$1").split("/");
  if (/^k(?:ret)?(?:probe|syscall)$/.test(kind))
    return hasKprobes() ? undefined : "kprobes (CONFIG_KPROBE_EVENTS)";
  switch (kind) {
    case "tp_btf":
    case "raw_tp":
    case "raw_tracepoint":
      return !kernelBtf() || tracepointTypeId(name) ? undefined : `the tracepoint ${name}`;
    case "fentry":
    case "fexit":
      // A section with no function name attaches to another BPF program, which needs no ftrace.
      if (!name) return undefined;
      return lackOfTrampolines() ?? (hasKernelName(name) ? undefined : `the function ${name}`);
    case "lsm":
    case "lsm_cgroup":
      return lackOfLsmHook(name);
    case "iter":
      return hasKernelName(`bpf_iter_${name}`) ? undefined : `the iterator ${name}`;
    default:
      return lackOfTracepoint(section);
  }
}

let hasProcessBatches: boolean | undefined;

/**
 * Whether one link can hold many uprobes, as it can from Linux 6.6 on. Until 6.10, and the stable kernels that took
 * the fix, such a link for a single process left out all threads but one.
 */
export function hasUprobeBatches(needs: "for whole files" | "for processes"): boolean {
  hasProcessBatches ??= native.hasProcessBatches();
  return hasProcessBatches || (needs === "for whole files" && hasKernelName("bpf_uprobe_multi_link"));
}
