// Reads a garbage collection from the event of any gadget that declares the `gc-` meanings.
import type { EventRecord } from "../../../stream/records.ts";
import type { Value } from "../../../stream/schema.ts";
import { meaningsIn, type TraceFacts } from "../common/trace-facts.ts";

export interface Collection {
  /** The runtime's name, such as "jvm". */
  language: string;
  pid: number;
  /** False for concurrent work, during which the program keeps running. */
  isPause: boolean;
  durationNs: number;
  generation: Value | undefined;
  heap: { beforeBytes: number; afterBytes: number } | undefined;
}

export function collectionIn({ gadget, proc, data }: EventRecord, facts: TraceFacts): Collection {
  const read = meaningsIn(data, facts);
  const [runtime, kind] = [read("gc-runtime"), read("gc-kind")];
  const [beforeBytes, afterBytes] = [read("gc-heap-before"), read("gc-heap-after")];
  const hasHeap = typeof beforeBytes === "number" && typeof afterBytes === "number";
  return {
    language: runtime === undefined ? gadget : String(runtime),
    pid: proc.pid ?? 0,
    isPause: kind === undefined || kind === "pause",
    durationNs: Number(read("gc-duration")) || 0,
    generation: read("gc-generation"),
    heap: hasHeap ? { beforeBytes, afterBytes } : undefined,
  };
}

/** Runtimes that number their generations, such as CPython, collect the whole heap with generation 2. */
export function isFull(generation: Collection["generation"]): boolean {
  return generation === "full" || generation === 2;
}
