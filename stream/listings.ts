// What `tplist` finds.

export interface ListedOperand {
  /** In the assembler's syntax. */
  location: string;
  size: number;
  signed: boolean;
  /** Why BPF cannot read it, if it cannot. */
  unreadable?: string;
}

export interface ListedUsdt {
  kind: "usdt";
  file: string;
  provider: string;
  name: string;
  /** Names and types, where they are known or declared. */
  arguments: { name: string | null; type: string }[];
  /** What a process needs for the probe to fire, such as "with the JVM flag -XX:+DTraceAllocProbes". */
  firesOnly?: string;
  sites: { address: string; semaphore: string | null; arguments: ListedOperand[] }[];
}

export type Listed =
  | ListedUsdt
  /** As bpftrace names it. */
  | { kind: "probe"; name: string }
  | { kind: "function"; file: string; name: string; address: string; size: number }
  | { kind: "tracepoint"; category: string; name: string; fields: { name: string; type: string }[] };
