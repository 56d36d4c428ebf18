// Every name by which the agent finds something in a gadget's object. The headers in bpf/tracegadget define
// them. Released gadgets carry these names, so none may change within an ABI version.

export const MAPS = {
  /** The verdict on each cgroup (select.h). */
  selection: "tg_cgroups",
  /** The ring buffer that carries events to the agent (events.h). */
  events: "tg_events",
  /** The number of events that the kernel could not send (events.h). */
  lost: "tg_lost",
  /** Room on each CPU for building an event that is too large for the stack. */
  records: "tg_records",
  /** The tests of the trace's filter that the kernel can make (filter.h). */
  filter: "tg_filter",
  /** The counts behind histograms and totals (counters.h). */
  counts: "tg_counts",
  /** The number of the current interval, which is part of each count's key (counters.h). */
  epoch: "tg_epoch",
  /** The file and the addresses of each probe of a target that has a reader (facts.h). */
  probes: "tg_probes",
  /** Followed by a reader's name, this holds what that reader found in each file (facts.h). */
  factsPrefix: "tg_facts_",
  /** How the reports compare with each traced program's own counter (tally.h). */
  tallies: "tg_tallies",
  /** The trace's number with the unwinder, the containers that it may read, and the way into it (unwind.h). */
  unwinderClient: "tg_unwinder_client",
  unwoundCgroups: "tg_unwound_cgroups",
  unwinderEntry: "tg_unwinder",
  ticket: "tg_ticket",
  /** The ring that carries amounts whose stacks the unwinder has (unwound-totals.h). */
  unwound: "tg_unwound",
} as const;

/** The constants that the agent sets before it loads an object. */
export const VARIABLES = {
  isCgroupV1: "tg_cgroup_v1",
  pidLevel: "tg_pid_level",
  pidNamespace: "tg_pid_namespace",
  onlyPid: "tg_only_pid",
  minExecs: "tg_min_execs",
  nodeCgroup: "tg_node_cgroup",
  containerCgroup: "tg_container_cgroup",
  pageBytes: "tg_page_bytes",
  isFiltered: "tg_filtered",
  wantsKernelStacks: "tg_kernel_stacks",
  unwinds: "tg_unwinds",
  isAfterSeccomp: "tg_after_seccomp",
  targetId: "tg_target_id",
  targetProgram: "tg_target_program",
  targetFunction: "tg_target_function",
} as const;

/** The pointers that `TG_EVENT` and `TG_TOTALS_KEY` declare, only to put a struct into the object's BTF. */
export const TYPE_MARKERS = { event: "tg_event_type", totalsKey: "tg_key_type" } as const;

/** The first word of a BTF tag on a program (dispatch.h). */
export const TAGS = { calls: "tg_calls" } as const;

export const ENUMS = { call: "tg_call" } as const;

export const STRUCTS = {
  eventHeader: "tg_header",
  counterHeader: "tg_counter",
  line: "tg_line",
  stack: "tg_stack",
  ip: "tg_ip",
  string: "tg_string",
  strings: "tg_strings",
  bytes: "tg_bytes",
} as const;
