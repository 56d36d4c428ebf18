import { native } from "../native/native.ts";

const TOLERANCE_NS = 1_000_000n;

let offsetNs = 0n;

function measure(): bigint {
  for (;;) {
    const before = process.hrtime.bigint();
    const real = native.realTimeNs();
    // Being preempted between the readings would spoil them.
    if (process.hrtime.bigint() - before < TOLERANCE_NS / 2n) return real - before;
  }
}

/** Real time less monotonic time. It follows steps of the clock, but no jitter that would reorder events. */
export function clockOffsetNs(): bigint {
  const measured = measure();
  if (measured > offsetNs + TOLERANCE_NS || measured < offsetNs - TOLERANCE_NS) offsetNs = measured;
  return offsetNs;
}
