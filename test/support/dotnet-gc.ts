// Runs test/workloads/gc/dotnet/GcLoad.cs under trace-gc, and judges the events by what the runtime says of itself.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { inCgroup, makeCgroup, params, startTrace } from "./local-tracing.ts";
import { conda, ROOT } from "./paths.ts";
import { start, temporaryFolder } from "./programs.ts";

/** The SDK that compiles the workload. It comes with the runtime 8.0.15. */
export const SDK = "dotnet-sdk=8.0.408";
export const HEAP_LIMIT = 0x1800_0000;

/** The runtime reads these numbers as hexadecimal. */
const SETTINGS = {
  DOTNET_CLI_TELEMETRY_OPTOUT: "1",
  DOTNET_NOLOGO: "1",
  DOTNET_SYSTEM_GLOBALIZATION_INVARIANT: "1",
  DOTNET_EnableDiagnostics_IPC: "0",
  DOTNET_EnableDiagnostics_Debugger: "0",
  DOTNET_GCgen0size: "400000",
};

export const MODES = {
  workstation: { DOTNET_gcServer: "0", DOTNET_gcConcurrent: "0" },
  background: { DOTNET_gcServer: "0", DOTNET_gcConcurrent: "1" },
  server: { DOTNET_gcServer: "1", DOTNET_gcConcurrent: "1", DOTNET_GCHeapHardLimit: HEAP_LIMIT.toString(16) },
};

/** EventPipe's profiler suspends the threads about once a millisecond. */
export const sampling = () => ({
  DOTNET_EnableEventPipe: "1",
  DOTNET_EventPipeConfig: "Microsoft-DotNETCore-SampleProfiler:0:5",
  DOTNET_EventPipeRundown: "0",
  DOTNET_EventPipeOutputPath: `${temporaryFolder()}/samples.nettrace`,
});

const CAUSES = {
  0: "AllocSmall",
  1: "Induced",
  4: "AllocLarge",
  5: "OutOfSpaceSOH",
  6: "OutOfSpaceLOH",
  7: "InducedNotForced",
  10: "InducedCompacting",
  12: "PMFullGC",
  17: "InducedAggressive",
};
const SUSPENSION_CAUSES = { 0: "SuspendOther", 1: "SuspendForGC", 6: "SuspendForGCPrep" };
const [FOR_GC, FOR_GC_PREP] = [1, 6];
const TYPES = ["NonConcurrentGC", "BackgroundGC", "ForegroundGC"];
/** The runtime's events are stamped in ticks of 100 ns, and each end of an interval is rounded. */
const ROUNDING_NS = 200;

const built = () => execFileSync(`${ROOT}/test/workloads/gc/dotnet/build`, { encoding: "utf8" }).trim();

/** The command that runs the workload on the runtime of a conda package. */
export const onRuntime = (name) => [`${conda(name)}/lib/dotnet/dotnet`, `${built()}/GcLoad.dll`];
export const singleFileApp = () => [`${built()}/single-file/GcLoad`];

/** The single-file app, with some text in it replaced by another of the same length. */
export function alteredApp(text, replacement) {
  const [bytes, copy] = [readFileSync(singleFileApp()[0]), `${temporaryFolder()}/GcLoad`];
  for (let at = 0; (at = bytes.indexOf(text, at)) >= 0; ) at += bytes.write(replacement, at);
  writeFileSync(copy, bytes, { mode: 0o755 });
  return [copy];
}

/** Starts the workload in a cgroup of its own. `work` has it run, and gives the runtime's figures. */
export async function startWorkload(command, settings) {
  const [cgroup, file] = [makeCgroup(), `${temporaryFolder()}/truth.json`];
  const program = start(inCgroup(cgroup, [...command, file]), {
    env: { ...process.env, ...SETTINGS, ...settings },
  });
  await program.until(/ready/);
  const work = async () => {
    await program.ask("");
    return JSON.parse(readFileSync(file, "utf8"));
  };
  return { cgroup, program, work };
}

export async function traceWorkload(command, settings, { safepoints = false, notices = ["Attached"] } = {}) {
  const { cgroup, work } = await startWorkload(command, settings);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup, ...params({ safepoints })]);
  await trace.until(/"Attached"/);
  const truth = await work();
  await trace.stop();
  expect(trace.lost).toBe(0);
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(notices);
  return { trace, truth, safepoints };
}

/** The workload's first act is to ask for a suspension, so both lists are taken from there. */
function ownSuspensions({ suspensions }) {
  return suspensions.slice(suspensions.findIndex(({ reason }) => reason === FOR_GC));
}

function ownEvents({ events }, count) {
  const first = events.findIndex(({ data }) => data.kind === "pause" || data.cause === "SuspendForGC");
  return events.slice(first, first + count);
}

function expectedPause({ collections, ended }, { sizes }) {
  const [widest] = collections.toSorted((a, b) => a.generation - b.generation).slice(-1);
  // A collection that is announced as a background one blocks after all if its thread cannot be started.
  const blocked = TYPES[widest.type] === "BackgroundGC" && ended.includes(widest.index);
  const unknown = { heapBeforeBytes: null, heapAfterBytes: null };
  const { index } = collections.at(-1);
  return {
    generation: widest.generation,
    cause: CAUSES[widest.reason],
    operation: TYPES[blocked ? 0 : widest.type],
    collections: collections.length,
    // The workload does not get to see the sizes of every collection.
    ...(ended.includes(index) ? (sizes[index] ?? { heapAfterBytes: expect.any(Number) }) : unknown),
  };
}

function expectedEvents(truth) {
  const collector = truth.isServer ? "Server" : "Workstation";
  const heapMaxBytes = truth.availableBytes === HEAP_LIMIT ? HEAP_LIMIT : null;
  let background;
  return ownSuspensions(truth).map((suspension) => {
    const pause = { kind: "pause", collector, heapMaxBytes };
    if (suspension.collections.length > 0) {
      const expected = expectedPause(suspension, truth);
      if (expected.operation === "BackgroundGC") background = expected;
      return { ...pause, ...expected };
    }
    if (suspension.reason !== FOR_GC_PREP || !background)
      return { kind: "safepoint", cause: SUSPENSION_CAUSES[suspension.reason], generation: null };
    const { cause } = background;
    background = undefined;
    const operation = "BackgroundGC final mark";
    return { ...pause, generation: 2, cause, operation, collections: 0, heapAfterBytes: null };
  });
}

function expectTimedWithin({ data }, { shortestNs, longestNs }) {
  expect(data.durationNs).toBeGreaterThanOrEqual(shortestNs - ROUNDING_NS);
  expect(data.durationNs).toBeLessThanOrEqual(longestNs + ROUNDING_NS);
}

/** Expects an event for each of the runtime's suspensions, and its exact total. Gives the events that it judged. */
export function expectRuntimesFigures({ trace, truth, safepoints }, mode) {
  const expected = expectedEvents(truth).filter(({ kind }) => safepoints || kind === "pause");
  const events = ownEvents(trace, expected.length);
  const common = { language: "dotnet", source: "located", timeToSafepointNs: null };
  expect(events.map(({ data }) => data)).toMatchObject(expected.map((it) => ({ ...common, ...it })));

  const pauses = events.map(({ data }) => data).filter(({ kind }) => kind === "pause");
  expect(pauses.reduce((sum, { durationNs }) => sum + durationNs, 0)).toBe(truth.totalPauseNs);
  for (const { throttledNs, runQueueNs, durationNs } of pauses)
    expect(throttledNs + runQueueNs).toBeLessThanOrEqual(durationNs);
  for (const [at, suspension] of safepoints ? ownSuspensions(truth).entries() : [])
    if (events[at].data.kind === "safepoint") expectTimedWithin(events[at], suspension);

  // The workload must really have done what the mode is meant to test.
  const operations = mode === "workstation" ? TYPES.slice(0, 1) : [...TYPES, "BackgroundGC final mark"];
  expect(new Set(pauses.map(({ operation }) => operation))).toEqual(new Set(operations));
  expect(truth.isServer).toBe(mode === "server");
  expect(pauses.filter(({ heapBeforeBytes }) => heapBeforeBytes > 0).length).toBeGreaterThan(8);
  return events;
}

/** For a collector whose variables we cannot read. Gives the events that it judged. */
export function expectTimedSuspensions({ trace, truth }) {
  const suspensions = ownSuspensions(truth).filter(
    ({ reason }) => reason === FOR_GC || reason === FOR_GC_PREP,
  );
  const events = ownEvents(trace, suspensions.length);
  const pause = { kind: "pause", collector: null, generation: null, cause: null, heapAfterBytes: null };
  expect(events.map(({ data }) => data)).toMatchObject(suspensions.map(() => pause));
  for (const [at, suspension] of suspensions.entries()) expectTimedWithin(events[at], suspension);
  return events;
}
