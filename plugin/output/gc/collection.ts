// Reads a garbage collection from the event of any gadget that declares the `gc-` meanings.
import { printable } from "../../../stream/escapes.ts";
import type { EventRecord } from "../../../stream/records.ts";
import type { Meaning, Value } from "../../../stream/schema.ts";
import { meaningsIn, type TraceFacts } from "../common/trace-facts.ts";

const MAX_TEXT_LENGTH = 256;
/** In these runtimes each worker thread has a heap of its own, and a pause stops only that thread. */
const HEAP_PER_THREAD = ["node"];

/** A value is undefined if the gadget lacks its meaning, or the runtime could not give it. */
export interface Collection {
  /** The runtime's name, such as "jvm". */
  language: string;
  /** The id of the process whose heap this is, or of the thread where each has its own. */
  owner: number;
  /** A safepoint stops the program but collects nothing. During a cycle the program keeps running. */
  kind: "pause" | "safepoint" | "cycle";
  /** The whole length, which includes the time to safepoint. */
  lengthNs: number;
  timeToSafepointNs: number | undefined;
  throttledNs: number | undefined;
  runQueueNs: number | undefined;
  majorFaults: number | undefined;
  generation: Value | undefined;
  /** For a safepoint, this is its operation. Like `trigger`, it is safe to print. */
  cause: string | undefined;
  trigger: string | undefined;
  heap: { beforeBytes: number; afterBytes: number } | undefined;
  heapMaxBytes: number | undefined;
  memoryLimitBytes: number | undefined;
  cpuLimitMillicores: number | undefined;
}

function kindOf(kind: Value | undefined): Collection["kind"] {
  if (kind === undefined || kind === "pause") return "pause";
  return kind === "safepoint" ? kind : "cycle";
}

export function collectionIn({ gadget, proc, data }: EventRecord, facts: TraceFacts): Collection {
  const read = meaningsIn(data, facts);
  const amount = (meaning: Meaning): number | undefined => {
    const value = read(meaning);
    return typeof value === "number" && value >= 0 ? value : undefined;
  };
  const text = (meaning: Meaning): string | undefined => {
    const value = read(meaning);
    return typeof value === "string" && value ? printable(value.slice(0, MAX_TEXT_LENGTH)) : undefined;
  };
  const [runtime, kind] = [read("gc-runtime"), kindOf(read("gc-kind"))];
  const language = runtime === undefined ? gadget : String(runtime);
  const [beforeBytes, afterBytes] = [amount("gc-heap-before"), amount("gc-heap-after")];
  const timeToSafepointNs = amount("gc-time-to-safepoint");
  return {
    language,
    owner: (HEAP_PER_THREAD.includes(language) ? proc.tid : proc.pid) ?? 0,
    kind,
    lengthNs: (Number(read("gc-duration")) || 0) + (timeToSafepointNs ?? 0),
    timeToSafepointNs,
    throttledNs: amount("gc-throttled"),
    runQueueNs: amount("gc-run-queue"),
    majorFaults: amount("gc-major-faults"),
    generation: read("gc-generation"),
    cause: text(kind === "safepoint" ? "gc-operation" : "gc-cause"),
    trigger: text("gc-trigger"),
    heap: afterBytes === undefined ? undefined : { beforeBytes: beforeBytes ?? afterBytes, afterBytes },
    heapMaxBytes: amount("gc-heap-max") || undefined,
    memoryLimitBytes: amount("gc-memory-limit") || undefined,
    cpuLimitMillicores: amount("gc-cpu-limit") || undefined,
  };
}

/** Runtimes that number their generations, such as CPython, collect the whole heap with generation 2. */
export function isFull(generation: Collection["generation"]): boolean {
  return generation === "full" || generation === 2;
}

/** A young collection leaves the garbage of the older generations in the heap. */
export function isYoung(generation: Collection["generation"]): boolean {
  return generation === "young" || generation === 0 || generation === 1;
}
