import { native } from "../native/native.ts";

const TOLERANCE_NS = 1_000_000n;

let offsetNs = 0n;

function measure(): bigint {
  for (;;) {
    const before = process.hrtime.bigint();
    const real = native.realTimeNs();
    // Try again if the thread was preempted between the two readings, which would skew the offset.
    if (process.hrtime.bigint() - before < TOLERANCE_NS / 2n) return real - before;
  }
}

/**
 * The offset that converts an event's monotonic timestamp to wall-clock time. The offset changes only when it
 * is off by more than a millisecond, so that jitter in measuring it cannot reorder events.
 */
export function clockOffsetNs(): bigint {
  const measured = measure();
  if (measured > offsetNs + TOLERANCE_NS || measured < offsetNs - TOLERANCE_NS) offsetNs = measured;
  return offsetNs;
}
