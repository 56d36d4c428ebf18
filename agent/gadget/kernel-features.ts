import { existsSync, readFileSync } from "node:fs";
import { KERNEL_BTF_PATH } from "../bpf/load-error.ts";

export function hasKprobes(): boolean {
  return existsSync("/sys/bus/event_source/devices/kprobe");
}

/** Tells what this kernel lacks for a program's section, if anything that can be known before loading. */
export function featureChecker(): (section: string) => string | undefined {
  let types: Buffer | undefined;
  // Searching the names is a hundred times quicker than parsing the types.
  const hasName = (name: string): boolean => {
    if (!existsSync(KERNEL_BTF_PATH)) return true;
    types ??= readFileSync(KERNEL_BTF_PATH);
    return types.includes(`\0${name}\0`);
  };
  return (section) => {
    const [kind = "", name = ""] = section.split("/");
    if (kind === "tp_btf" && !hasName(`btf_trace_${name}`)) return `the tracepoint ${name}`;
    if (/^k(?:ret)?(?:probe|syscall)$/.test(kind) && !hasKprobes()) return "kprobes (CONFIG_KPROBE_EVENTS)";
    if (kind !== "fentry" && kind !== "fexit") return undefined;
    if (!existsSync("/proc/sys/kernel/ftrace_enabled"))
      return "fentry (CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS)";
    return hasName(name) ? undefined : `the function ${name}`;
  };
}
