// Judges trace-gc's events for a JVM by that JVM's own log.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { logFlags, loggedCycles, loggedSafepoints } from "./jvm-log.ts";
import { params, traceCommand } from "./local-tracing.ts";
import { workload } from "./paths.ts";
import { temporaryFolder } from "./programs.ts";

const HEAP_BYTES = 96 * 2 ** 20;
/** G1's regions at that size. Its own totals leave out the two regions that threads are allocating in. */
const G1_REGION_BYTES = 2 ** 20;
/** The size of each array that GcLoad allocates, with its header. */
const ARRAY_BYTES = 8 * 1024 + 16;
/** JDK 8 and 11 print the time to safepoint to a tenth of a microsecond. */
const REACHING_ROUNDING_NS = 100;

/** The operations of JDK 11 in which a collector may run. */
const COLLECTING = /^(?:GenCollect|ParallelGC|G1|CGC_|CMS_|Z|CollectFor|GC_HeapInspection|HeapDumper)/;

const CMS_CAUSES = { "Pause Initial Mark": "CMS Initial Mark", "Pause Remark": "CMS Final Remark" };

const COLLECTOR_FLAGS = {
  Serial: ["-XX:+UseSerialGC"],
  Parallel: ["-XX:+UseParallelGC"],
  G1: ["-XX:+UseG1GC"],
  CMS: [
    "-XX:+UseConcMarkSweepGC",
    "-XX:CMSInitiatingOccupancyFraction=10",
    "-XX:+UseCMSInitiatingOccupancyOnly",
    "-XX:CMSWaitDuration=20",
    "-XX:CMSMaxAbortablePrecleanTime=20",
  ],
  ZGC: ["-XX:+UnlockExperimentalVMOptions", "-XX:+UseZGC"],
  Shenandoah: ["-XX:+UnlockExperimentalVMOptions", "-XX:+UseShenandoahGC"],
};

/** `java` is the command that starts the JVM, and `main` the workload's class and arguments. */
export function javaCommand({ java, release, collector, flags = [], main = ["GcLoad"] }, logFile) {
  const memory = [`-Xmx${HEAP_BYTES}`, ...COLLECTOR_FLAGS[collector]];
  return [
    ...java,
    ...memory,
    ...logFlags(release, logFile, collector),
    ...flags,
    "-cp",
    workload(""),
    ...main,
  ];
}

export async function traceJvm(jvm, traceFlags = params({ safepoints: true })) {
  const logFile = `${temporaryFolder()}/gc.log`;
  const trace = await traceCommand("trace-gc", javaCommand(jvm, logFile), traceFlags, { input: jvm.input });
  return { ...jvm, trace, log: readFileSync(logFile, "utf8") };
}

const isConcurrent = (collector) => collector === "ZGC" || collector === "Shenandoah";

function expectOperation({ operation }, { name, pauses }, { collector, release }) {
  const isPause = pauses.length > 0;
  // Shenandoah's operations give themselves longer names than those in the log.
  if (isPause && collector === "Shenandoah") expect(operation).toMatch(/^Shenandoah/);
  // JDK 11 runs every waiting operation in one safepoint. Its log names the first, and we name the collector's.
  else if (isPause && release === 11 && !COLLECTING.test(name)) expect(operation).toMatch(COLLECTING);
  else if (name) expect(operation).toBe(name);
}

function expectTimes(data, { pauses, reachingNs, totalNs }, { source, release, hasPerfData }) {
  // JDK 8 and 11 read the clock for their log just after they read it for their counter.
  if (hasPerfData && release >= 17) expect(data.timeToSafepointNs).toBe(reachingNs);
  else if (hasPerfData) expect(data.timeToSafepointNs).toBeLessThanOrEqual(reachingNs + REACHING_ROUNDING_NS);
  // A duration starts after the JVM has taken the time at which its threads were stopped, and ends before it takes
  // the time at which they run again. Without a symbol for that first moment, we start from the safepoint's
  // beginning, where our probe fires before the JVM's clock does.
  const stoppedNs = data.durationNs + (data.timeToSafepointNs ?? 0);
  // Before JDK 13 the clock is read after both of the first two probes. If the VM thread loses its CPU in both of those
  // gaps, the shorter wait counts twice. The second wait is part of the time to safepoint.
  const countedTwiceNs = release < 13 ? Math.min(data.runQueueNs / 2, data.timeToSafepointNs ?? 0) : 0;
  if (source !== "located" && hasPerfData)
    expect(stoppedNs - countedTwiceNs).toBeLessThanOrEqual(totalNs + 2 * REACHING_ROUNDING_NS);
  for (const { leastNs } of pauses) expect(data.durationNs).toBeGreaterThanOrEqual(leastNs);
  expect(data.throttledNs + data.runQueueNs).toBeLessThanOrEqual(stoppedNs);
}

function expectSizes(data, pauses, { collector, source }) {
  const sizes = pauses.flatMap((pause) => pause.sizes || []);
  if (sizes.length < pauses.length) return;
  const slackBytes =
    Math.max(...sizes.map((it) => it.roundingBytes)) + (collector === "G1" ? 2 * G1_REGION_BYTES : 0);
  // The log shows a young collection that runs inside a full one first, and without the old generation's growth.
  const beforeErrors = sizes.map(({ beforeBytes }) => Math.abs(data.heapBeforeBytes - beforeBytes));
  // Without symbols the heap is read before the threads have stopped. The workload is still allocating when a
  // marking pause begins, and CMS may still be sweeping when any other does.
  if (source === "located" && data.generation === "old")
    expect(data.heapBeforeBytes).toBeLessThanOrEqual(sizes[0].beforeBytes + slackBytes);
  else if (source !== "located" || collector !== "CMS")
    expect(Math.min(...beforeErrors)).toBeLessThanOrEqual(slackBytes);
  // Without symbols the size comes from PerfData, which may already hold the array that asked for the collection.
  const afterErrors = (source === "located" ? [0, ARRAY_BYTES] : [0]).map((extraBytes) =>
    Math.abs(data.heapAfterBytes - extraBytes - sizes.at(-1).afterBytes),
  );
  expect(Math.min(...afterErrors)).toBeLessThanOrEqual(slackBytes);
}

function expectPause(data, { pauses }, run) {
  expect(data).toMatchObject({ kind: "pause", collections: pauses.length });
  if (isConcurrent(run.collector)) return;
  const has = (generation) => pauses.some((pause) => pause.generation === generation);
  expect(data.generation).toBe(["full", "old", "young"].find(has));
  expectSizes(data, pauses, run);
  // Only PerfData has the cause of every one of CMS's steps.
  if (run.collector === "CMS" && data.generation === "old" && !run.hasPerfData) return;
  // JDK 11 leaves the causes of CMS's steps out of its log.
  const causes = pauses.map(
    ({ cause, title }) => cause ?? CMS_CAUSES[run.collector === "CMS" && title] ?? null,
  );
  expect(run.hasPerfData || run.source !== "located" ? causes : [null]).toContain(data.cause);
}

function expectCycles(cycles, { log, collector, source }) {
  if (!isConcurrent(collector) || source === "located") return expect(cycles).toEqual([]);
  const logged = loggedCycles(log, collector);
  expect(logged.cycles).toBeGreaterThan(0);
  // Generational Shenandoah marks its old generation in stretches, which may share a number in the log.
  const leastCycles = logged.cycles - (source === "symbol" ? logged.aborted : 0);
  expect(cycles.length).toBeGreaterThanOrEqual(leastCycles);
  expect(cycles.length).toBeLessThanOrEqual(
    leastCycles + (log.match(/Concurrent marking \(Old\).*ms$/gm)?.length ?? 0),
  );
  for (const { data, proc } of cycles) {
    expect(proc.comm).not.toBe("VM Thread");
    expect(Math.min(data.heapBeforeBytes, data.heapAfterBytes)).toBeGreaterThan(0);
  }
  expect(cycles.map(({ data }) => data.cause)).toContain("System.gc()");
}

/** Expects one event for each safepoint in the log, which agrees with it in every field that the log has. */
export function expectLoggedEvents(traced, source) {
  const run = { ...traced, source, hasPerfData: !traced.flags?.includes("-XX:-UsePerfData") };
  const { trace, collector, log } = run;
  expect(trace.records.filter(({ type }) => type === "lost")).toEqual([]);
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Waiting", "Attached"]);
  for (const { data } of trace.events)
    expect(data).toMatchObject({ language: "jvm", source, collector, heapMaxBytes: HEAP_BYTES });

  const stops = trace.events.filter(({ data }) => data.kind !== "cycle");
  const safepoints = loggedSafepoints(log);
  expect(safepoints.flatMap(({ pauses }) => pauses).length).toBeGreaterThan(2);
  expect(stops).toHaveLength(safepoints.length);
  for (const [index, safepoint] of safepoints.entries()) {
    const { data } = stops[index];
    try {
      expectOperation(data, safepoint, run);
      expectTimes(data, safepoint, run);
      if (safepoint.pauses.length > 0) expectPause(data, safepoint, run);
      else expect(data).toMatchObject({ kind: "safepoint", cause: null, generation: null });
    } catch (error) {
      error.message += `\nevent: ${JSON.stringify(data)}\nlogged: ${JSON.stringify(safepoint)}`;
      throw error;
    }
  }
  const errorsNs = stops.map(({ data }, index) =>
    Math.abs(safepoints[index].reachingNs - data.timeToSafepointNs),
  );
  if (run.hasPerfData) expect(errorsNs.sort((a, b) => a - b)[errorsNs.length >> 1]).toBeLessThan(10_000);
  expectCycles(
    trace.events.filter(({ data }) => data.kind === "cycle"),
    run,
  );
}
