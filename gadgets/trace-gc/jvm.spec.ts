import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import {
  boundsOfLogged,
  collectionsIn,
  countedCollectorNs,
  expectWithin,
  loggedCycles,
  loggedPauses,
} from "../../test/support/gc-truth.ts";
import { inCgroup, makeCgroup, params, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import { fetchedRuntimes, workload } from "../../test/support/paths.ts";
import { succeed, temporaryFolder } from "../../test/support/programs.ts";

const COLLECTORS = { Serial: "Serial", Parallel: "Parallel", G1: "G1", ZGC: "Z", Shenandoah: "Shenandoah" };

const JDKS = { 17: () => workload("jre"), 25: () => fetchedRuntimes("jdk") };

const java = (home, collector, logFile) => [
  `${home}/bin/java`,
  "-Xmx96m",
  `-XX:+Use${COLLECTORS[collector]}GC`,
  `-Xlog:gc*,safepoint:file=${logFile}`,
  `-XX:PerfDataSaveFile=${logFile}.counters`,
  "-cp",
  workload(""),
  "GcLoad",
];

async function collect(home, collector, flags) {
  const logFile = `${temporaryFolder()}/gc.log`;
  const trace = await traceCommand("trace-gc", java(home, collector, logFile), flags);
  const log = readFileSync(logFile, "utf8");
  const ofKind = (kind) => trace.events.filter(({ data }) => data.kind === kind);
  const countedNs = countedCollectorNs(`${logFile}.counters`);
  return {
    trace,
    log,
    countedNs,
    logged: loggedPauses(log),
    pauses: ofKind("pause"),
    cycles: ofKind("cycle"),
  };
}

/** The log bounds ZGC's pauses only from above. Its counters are timed between the probes. */
function expectAtLeastCounted(pauses, countedNs) {
  expect(countedNs).toBeGreaterThan(0);
  expect(pauses.reduce((sum, { data }) => sum + data.durationNs, 0)).toBeGreaterThanOrEqual(countedNs);
}

/** Expects the events to be the log's pauses, in number and in duration. Gives each event's data with its lines. */
function expectLoggedPauses(collector, { logged, pauses, countedNs }) {
  expect(logged.length).toBeGreaterThan(5);
  expect(collectionsIn(pauses)).toBe(logged.length);
  const rest = [...logged];
  const pairs = pauses.map(({ data }) => [data, rest.splice(0, data.collections ?? 1)]);
  for (const [data, lines] of pairs) expectWithin(data.durationNs, boundsOfLogged(collector, lines));
  if (collector === "ZGC") expectAtLeastCounted(pauses, countedNs);
  return pairs;
}

describe.each(Object.entries(JDKS))("with the probes of OpenJDK %s", (_, home) => {
  it.each(["Serial", "Parallel", "G1"])("%s pauses agree with the GC log", async (collector) => {
    const run = await collect(home(), collector);
    expect(run.cycles).toEqual([]);
    for (const [data, own] of expectLoggedPauses(collector, run)) {
      const named = (word) => own.some(({ name }) => name.startsWith(`Pause ${word}`));
      const generation = named("Full") ? "full" : named("Young") ? "young" : "old";
      expect(data).toMatchObject({ language: "jvm", source: "usdt", collector, generation });
      if (generation === "old") continue;
      // The log rounds down, and G1 counts its open regions differently there.
      expect(
        Math.abs(data.heapBeforeBytes / 2 ** 20 - Math.max(...own.map((it) => it.beforeMiB))),
      ).toBeLessThan(2.1);
      expect(Math.abs(data.heapAfterBytes / 2 ** 20 - own.at(-1).afterMiB)).toBeLessThan(2.1);
    }
  });

  it.each(["ZGC", "Shenandoah"])(
    "%s has the log's pauses, and one cycle per collection",
    async (collector) => {
      const run = await collect(home(), collector);
      const { log, logged, pauses, cycles } = run;
      expectLoggedPauses(collector, run);
      expect(pauses).toHaveLength(logged.length);
      expect(cycles).not.toEqual([]);
      expect(cycles).toHaveLength(loggedCycles(log, collector));
      for (const { data } of [...pauses, ...cycles]) expect(data.collector).toBe(collector);
      for (const { data } of cycles) {
        expect(data.heapBeforeBytes).toBeGreaterThan(0);
        expect(data.heapAfterBytes).toBeGreaterThan(0);
      }
      const threadsOf = (events) => new Set(events.map(({ proc }) => proc.comm));
      expect(threadsOf(pauses)).toEqual(new Set(["VM Thread"]));
      expect(threadsOf(cycles)).not.toContain("VM Thread");
    },
  );
});

describe("without probes", () => {
  it.each(Object.keys(COLLECTORS))("falls back to symbols under %s", async (collector) => {
    const run = await collect(workload("jre-symbols"), collector);
    const { trace } = run;
    expectLoggedPauses(collector, run);
    expect(trace.notices.at(-1).data.message).toMatch(/libjvm\.so \(symbol\)/);
    expect(trace.events.some(({ data }) => data.collector === collector)).toBe(true);
    for (const { data } of trace.events)
      expect(data).toMatchObject({ source: "symbol", heapBeforeBytes: null });
  });

  it("names a JVM that has no symbols either", async () => {
    const { trace } = await collect(workload("jre-bare"), "Serial");
    expect(trace.events).toEqual([]);
    expect(trace.notices.at(-1).data).toEqual({
      reason: "Unsupported",
      message: expect.stringMatching(
        /jre-bare\/lib\/server\/libjvm\.so: usdt: it has no USDT probes; symbol: .*stripped.*Temurin/,
      ),
    });
  });
});

it("does not probe a JVM when the language is python", async () => {
  const { trace } = await collect(workload("jre"), "Serial", params({ language: "python" }));
  expect(trace.records.map(({ data }) => data.message)).toEqual([
    expect.stringMatching(/^no Python is loaded/),
  ]);
});

it("ignores an unselected JVM that runs from the same probed file", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-gc", ["--cgroup", selected]);
  const folder = temporaryFolder();
  await succeed(inCgroup(selected, java(workload("jre"), "Serial", `${folder}/first.log`)));
  await succeed(inCgroup(other, java(workload("jre"), "Parallel", `${folder}/other.log`)));
  await succeed(inCgroup(selected, java(workload("jre"), "G1", `${folder}/last.log`)));
  await trace.stop();
  const byCollector = Object.groupBy(trace.events, ({ data }) => data.collector);
  expect(Object.keys(byCollector).sort()).toEqual(["G1", "Serial"]);
  // The file was probed by then, so nothing of the last run is missed.
  expect(collectionsIn(byCollector.G1)).toBe(loggedPauses(readFileSync(`${folder}/last.log`, "utf8")).length);
});
