import { expect } from "vitest";
import { expectWithin, pythonStats, statsOfEvents, timedCollections } from "./gc-truth.ts";
import { traceCommand } from "./local-tracing.ts";
import { workload } from "./paths.ts";

export const LOAD = workload("gc_load.py");

/** Traces this interpreter, and expects the counts of gc.get_stats() and the durations of gc.callbacks. */
export async function expectExactEvents(python, source) {
  const trace = await traceCommand("trace-gc", [python, LOAD, "timed"]);
  const stats = pythonStats(trace.stderr);
  expect(Math.min(...stats.collections)).toBeGreaterThan(0);
  expect(statsOfEvents(trace.events)).toEqual(stats);
  for (const { data } of trace.events)
    expect(data).toMatchObject({ language: "python", kind: "pause", source });
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Waiting", "Attached"]);
  expect(trace.notices[1].data.message).toContain(`(${source})`);

  const timed = timedCollections(trace.stderr, source);
  const last = trace.events.slice(-timed.length).map(({ data }) => data);
  expect(last.map(({ collected }) => collected)).toEqual(timed.map(({ collected }) => collected));
  for (const [index, bounds] of timed.entries()) expectWithin(last[index].durationNs, bounds);
}
