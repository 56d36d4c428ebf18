// The layout of the per-CPU record that generated code uses as its memory, as offsets in `struct tg_record`.
// Before that code runs, the hook in bpf/ad-hoc.bpf.c fills in `struct facts` and the event's header.
import type { Fact, Size } from "../../../probes/code.ts";
import type { Specifier } from "../../../probes/specifier.ts";
import { HEADER } from "../../../stream/schema.ts";
import { COUNTER_KEY } from "../../abi/counters.ts";

const BYTES = 8;

export const WORKSPACE = {
  busy: 0,
  /** The number of bytes of the event written so far. */
  size: 4,
  epoch: BYTES + 24,
  callKey: BYTES + 64,
  /** A value of the map `calls`: the time of entry, a mask of unreadable slots, then the slots. */
  call: BYTES + 128,
  comparedText: BYTES + 256,
  temporaries: BYTES + 640,
  event: BYTES + 2048,
} as const;

export const CALL = { unreadable: 8, slots: 16, size: 128 } as const;
export const TEMPORARIES = (WORKSPACE.event - WORKSPACE.temporaries) / 8;
export const MAX_EVENT_BYTES = 72 * 1024;

export const FACTS: Record<Fact, [offset: number, size: Size]> = {
  task: [BYTES, 8],
  contextAddress: [BYTES + 8, 8],
  threadPointer: [BYTES + 16, 8],
  gid: [BYTES + 32, 4],
  cpu: [BYTES + 36, 4],
  callNumber: [BYTES + 40, 8],
  stackAfterReturn: [BYTES + 48, 8],
  returnAddress: [BYTES + 56, 8],
  entryNs: [WORKSPACE.call, 8],
  nowNs: [WORKSPACE.event + HEADER.monotonicNs, 8],
  pid: [WORKSPACE.event + HEADER.pid, 4],
  tid: [WORKSPACE.event + HEADER.tid, 4],
  uid: [WORKSPACE.event + HEADER.uid, 4],
};

/**
 * The layout of a `trace` event. After the header come the specifier's number, a mask of unreadable values,
 * an eight-byte slot for each value, and then each value's text in turn. A text's slot holds its length.
 */
export const EVENT = { probe: HEADER.size, unreadable: HEADER.size + 4, slots: HEADER.size + 8 } as const;

/** The layout of an argdist counter's key, which is built in the record after the event's header. */
export const KEY = {
  start: WORKSPACE.event + HEADER.size,
  ...COUNTER_KEY,
} as const;

/** The offset in the key of each of a specifier's values, followed by the offset at which they end. */
export function keyOffsets({ values }: Specifier, stringSize: number): number[] {
  const offsets: number[] = [KEY.values];
  for (const { as } of values)
    offsets.push((offsets.at(-1) ?? 0) + (as === "text" ? Math.ceil((stringSize + 2) / 8) * 8 : 8));
  return offsets;
}
