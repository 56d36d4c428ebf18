// The kernel features that the agent and the built-in gadgets use. Vendors backport features, so each is tested
// on the running kernel and a version is only ever a hint. needed-features.spec.ts holds this list to the built
// objects. The numbers are those of the kernel's include/uapi/linux/bpf.h.
import { existsSync } from "node:fs";
import { constants, release } from "node:os";
import { TraceError } from "../../../base/error.ts";
import { type NativeError, native } from "../native/native.ts";
import { hasKernelName, hasKprobes, kernelLackFor } from "./kernel-features.ts";
import { KERNEL_BTF_PATH } from "./load-error.ts";
import { lockdownFault } from "./security-settings.ts";

/** A kernel has the feature if it has every part that is listed. */
export interface Feature {
  name: string;
  /** The mainline release that brought the feature, and the option that builds it in. */
  hint: string;
  /** What cannot run without it. Unset if the feature is required, because the agent or GC tracing uses it. */
  neededBy?: string[];
  helpers?: number[];
  mapType?: number;
  programType?: number;
  /** Hooks, as the ELF sections of the programs that attach to them. */
  sections?: string[];
  /** Hooks of which one is enough. */
  anySection?: string[];
  test?: () => boolean;
}

const tracepoints = (...names: string[]): string[] => names.map((name) => `tp_btf/${name}`);

const TRACING_PROGRAMS: Feature = {
  name: "tracing programs",
  hint: "Linux 5.5, CONFIG_BPF_EVENTS",
  // libbpf's test of this program type goes by the wording of an error, which newer kernels have changed.
  test: () => native.emptyProgramError() === 0,
};

export const FEATURES: Feature[] = [
  { name: "BTF", hint: "Linux 5.4, CONFIG_DEBUG_INFO_BTF", test: () => existsSync(KERNEL_BTF_PATH) },
  TRACING_PROGRAMS,
  {
    name: "core tracepoints",
    hint: "Linux 5.5, CONFIG_TRACEPOINTS and CONFIG_CGROUPS",
    sections: [
      ...tracepoints("sys_enter", "sys_exit", "signal_generate", "cgroup_mkdir", "cgroup_rmdir"),
      ...tracepoints("sched_process_fork", "sched_process_exec", "sched_process_exit", "sched_process_free"),
      ...tracepoints("sched_switch", "sched_wakeup", "sched_wakeup_new"),
      ...["mark_victim", "sched_process_fork", "sched_process_exec", "sched_process_exit"].map(
        (name) => `raw_tp/${name}`,
      ),
    ],
  },
  { name: "bpf_probe_read_{user,kernel}", hint: "Linux 5.5", helpers: [112, 113, 114, 115] },
  { name: "ring buffers", hint: "Linux 5.8", mapType: 27, helpers: [130, 131, 132, 134] },
  { name: "bpf_get_current_task_btf", hint: "Linux 5.11", helpers: [158] },
  { name: "atomic exchange", hint: "Linux 5.12", test: () => native.hasAtomicExchange() },
  { name: "task storage", hint: "Linux 5.13", mapType: 29, helpers: [156] },
  { name: "bpf_for_each_map_elem", hint: "Linux 5.13", helpers: [164] },
  { name: "perf links with cookies", hint: "Linux 5.15", helpers: [174], test: () => native.hasPerfLinks() },
  { name: "bpf_task_pt_regs", hint: "Linux 5.15", helpers: [175] },
  { name: "bpf_find_vma", hint: "Linux 5.17", helpers: [180] },
  { name: "bpf_loop", hint: "Linux 5.17", helpers: [181] },
  { name: "bpf_strncmp", hint: "Linux 5.17", helpers: [182] },
  {
    name: "iterators",
    hint: "Linux 5.9",
    neededBy: [
      "advise-network-policy",
      "advise-seccomp",
      "profile-tcp-rtt",
      "snapshot-files",
      "snapshot-process",
      "snapshot-socket",
      "top-bpf",
      "top-pressure",
      "top-process",
      "trace-tcp",
      "trace-tcp-drop",
      "trace-tcp-retransmit",
    ],
    sections: ["iter/task", "iter/task_file", "iter/bpf_prog"],
  },
  { name: "bpf_snprintf_btf", hint: "Linux 5.10", neededBy: ["trace-tcp-drop"], helpers: [149] },
  {
    name: "bpf_snprintf",
    hint: "Linux 5.13",
    neededBy: ["trace-capabilities", "trace-syscalls"],
    helpers: [165],
  },
  {
    name: "syscall programs",
    hint: "Linux 5.14",
    neededBy: [
      "profile-blockio",
      "profile-locks",
      "top-http",
      "top-pressure",
      "top-tcp-reply",
      "trace-dns",
      "trace-http",
      "trace-malloc",
    ],
    programType: 31,
  },
  { name: "bpf_map_lookup_percpu_elem", hint: "Linux 5.19", neededBy: ["top-bpf"], helpers: [195] },
  {
    name: "block tracepoints",
    hint: "CONFIG_BLOCK",
    neededBy: ["profile-blockio"],
    sections: tracepoints("block_getrq", "block_rq_issue", "block_rq_requeue", "block_rq_complete"),
  },
  {
    name: "reclaim tracepoints",
    hint: "CONFIG_MEMCG",
    neededBy: ["top-pressure"],
    sections: tracepoints(
      "mm_vmscan_direct_reclaim_begin",
      "mm_vmscan_direct_reclaim_end",
      "mm_vmscan_memcg_reclaim_begin",
      "mm_vmscan_memcg_reclaim_end",
    ),
  },
  {
    name: "TCP tracepoints",
    hint: "CONFIG_INET",
    neededBy: [
      "advise-network-policy",
      "profile-tcp-rtt",
      "top-http",
      "top-tcp-reply",
      "trace-bind",
      "trace-http",
      "trace-sni",
      "trace-tcp",
      "trace-tcp-drop",
      "trace-tcp-retransmit",
    ],
    sections: tracepoints(
      "inet_sock_set_state",
      "tcp_destroy_sock",
      "tcp_probe",
      "tcp_retransmit_skb",
      "tcp_retransmit_synack",
    ),
  },
  {
    name: "packet tracepoints",
    hint: "CONFIG_NET",
    neededBy: ["advise-network-policy"],
    sections: tracepoints("net_dev_queue", "netif_receive_skb"),
  },
  {
    name: "drop reasons",
    hint: "Linux 5.17, CONFIG_NET",
    neededBy: ["trace-tcp-drop"],
    sections: tracepoints("kfree_skb", "consume_skb"),
    test: () => hasKernelName("skb_drop_reason"),
  },
  {
    name: "the socket error tracepoint",
    hint: "Linux 5.14, CONFIG_INET",
    neededBy: ["trace-dns"],
    sections: tracepoints("inet_sk_error_report"),
  },
  {
    name: "a hook on cap_capable",
    hint: "Linux 6.14, or CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS, or CONFIG_KPROBE_EVENTS",
    neededBy: ["trace-capabilities"],
    anySection: ["tp_btf/cap_capable", "fexit/cap_capable", "kprobe/cap_capable", "kretprobe/cap_capable"],
  },
  {
    name: "io_uring tracepoints",
    hint: "CONFIG_IO_URING",
    neededBy: ["the notice UsesIoUring"],
    sections: tracepoints("io_uring_task_add"),
    anySection: ["raw_tp/io_uring_submit_req", "raw_tp/io_uring_submit_sqe"],
  },
  {
    name: "kprobes",
    hint: "CONFIG_KPROBE_EVENTS",
    neededBy: ["ad-hoc probes on kernel functions"],
    test: hasKprobes,
  },
];

const hasHook = (section: string): boolean => kernelLackFor(section) === undefined;

function isPresent({
  helpers = [],
  mapType,
  programType,
  sections = [],
  anySection,
  test,
}: Feature): boolean {
  return (
    helpers.every((helper) => native.hasHelper(helper)) &&
    (mapType === undefined || native.hasMapType(mapType)) &&
    (programType === undefined || native.hasProgramType(programType)) &&
    sections.every(hasHook) &&
    (anySection?.some(hasHook) ?? true) &&
    (test?.() ?? true)
  );
}

/**
 * Tests some features on the running kernel. Returns undefined if this process may not load tracing programs,
 * since the tests' results would then say nothing about the kernel.
 */
export function testFeatures(features = FEATURES): { present?: Feature[]; missing?: Feature[] } | undefined {
  const { EINVAL, ENOSYS } = constants.errno;
  const errno = native.emptyProgramError();
  if (errno === EINVAL || errno === ENOSYS) return { missing: [TRACING_PROGRAMS] };
  if (errno !== 0) return undefined;
  return Object.groupBy(features, (feature) => (isPresent(feature) ? "present" : "missing"));
}

/** Explains a failed load by the features that the object needs and the kernel lacks, if there are any. */
export function explainByFeatures(name: string, error: NativeError): TraceError | undefined {
  // Lockdown hides helpers that the kernel does have.
  if (lockdownFault()) return undefined;
  // Someone else's gadget is not in the list, but the verifier gives the number of the helper that it refused.
  const refused = Number(/^(?:invalid|unknown) func \w+#(\d+)/m.exec(error.log ?? "")?.[1]);
  const missing = testFeatures(
    FEATURES.filter(
      ({ neededBy, helpers }) => !neededBy || neededBy.includes(name) || helpers?.includes(refused),
    ),
  )?.missing;
  if (!missing) return undefined;
  const names = missing.map((feature) => feature.name).join(", ");
  return new TraceError(
    "failed",
    `cannot run ${name}: Linux ${release()} lacks ${names}; \`doctor\` says which kernels have what is missing`,
    { cause: error },
  );
}
