import { formatValue } from "../common/values.ts";
import type { GcHistory, RuntimeHistory } from "./gc-history.ts";
import type { PauseTally } from "./pause-tally.ts";

export const FIGURE_TITLES = ["PAUSES", "GC/S", "PAUSED", "P50", "P99", "MAX", "HEAP"];

/** The share of the time for which the runtime's most paused process was paused, from 0 to 1. */
export function pausedShare(tally: PauseTally, spanMs: number): number {
  return Math.min(1, tally.worstProcessNs / 1e6 / spanMs);
}

/** Returns the size of the heap after each collection, oldest first. */
export function heapTrend(runtime: RuntimeHistory): number[] {
  return runtime.moments().flatMap(({ heap }) => heap?.afterBytes ?? []);
}

export function figuresOf(runtime: RuntimeHistory, tally: PauseTally, spanMs: number): string[] {
  const rate = (1000 * tally.count) / spanMs;
  return [
    String(tally.count),
    rate.toFixed(rate < 10 ? 2 : 0),
    `${(100 * pausedShare(tally, spanMs)).toFixed(2)}%`,
    ...[0.5, 0.99, 1].map((share) => formatValue(tally.quantileNs(share), "nanoseconds")),
    formatValue(heapTrend(runtime).at(-1), "bytes"),
  ];
}

export function spanMsOf({ startMs, endMs }: GcHistory): number {
  return Math.max(1, endMs - startMs);
}

export function describeHistory(history: GcHistory): string {
  const pauses = history.runtimes().reduce((sum, { total }) => sum + total.count, 0);
  const lost = history.lost > 0 ? `; ${history.lost} more events were lost` : "";
  return `${pauses} pause${pauses === 1 ? "" : "s"} in ${(spanMsOf(history) / 1000).toFixed(1)}s${lost}`;
}
