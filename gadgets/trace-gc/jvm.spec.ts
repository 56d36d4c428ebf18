// One build for each method. test/runtimes/jvm.spec.ts has every release under every collector.
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { expectLoggedEvents, javaCommand, traceJvm } from "../../test/support/jvm-gc.ts";
import { loggedSafepoints } from "../../test/support/jvm-log.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../../test/support/local-tracing.ts";
import { conda, fetchedRuntimes, workload } from "../../test/support/paths.ts";
import { start, succeed, temporaryFolder } from "../../test/support/programs.ts";

const debian17 = (name = "jre") => ({ java: [workload(`${name}/bin/java`)], release: 17 });
const debian25 = () => ({ java: [`${fetchedRuntimes("jdk")}/bin/java`], release: 25 });
const fromConda = (version) => ({
  java: [`${conda(`openjdk=${version}`)}/bin/java`],
  release: Number.parseInt(version, 10),
});

describe("agrees with the JVM's log", () => {
  it.each(["Serial", "Parallel", "G1", "ZGC", "Shenandoah"])("by USDT under %s", async (collector) =>
    expectLoggedEvents(await traceJvm({ ...debian25(), collector }), "usdt"),
  );

  it.each(["G1", "CMS"])("on JDK 8 under %s", async (collector) =>
    expectLoggedEvents(await traceJvm({ ...fromConda("8.0.472"), collector }), "usdt"),
  );

  it("when PerfData is often refreshed inside a pause", async () => {
    const flags = ["-Xmn1m", "-XX:PerfDataSamplingInterval=10"];
    expectLoggedEvents(await traceJvm({ ...fromConda("8.0.472"), collector: "Serial", flags }), "usdt");
  });

  it.each(["Serial", "G1", "ZGC"])("on a JDK that was built without USDT, under %s", async (collector) =>
    expectLoggedEvents(await traceJvm({ ...fromConda("21.0.10"), collector }), "symbol"),
  );

  it.each(["Parallel", "G1", "Shenandoah"])("when fully stripped, under %s", async (collector) =>
    expectLoggedEvents(await traceJvm({ ...debian17("jre-bare"), collector }), "located"),
  );

  it("without PerfData", async () =>
    expectLoggedEvents(
      await traceJvm({ ...debian17("jre-symbols"), collector: "Serial", flags: ["-XX:-UsePerfData"] }),
      "symbol",
    ));
});

describe.each([
  ["jre", "usdt"],
  ["jre-bare", "located"],
])("in %s", (name, source) => {
  it("reports the full pauses of heap dumps and histograms, and the wait for a busy thread", async () => {
    const input = `histogram threads dump ${temporaryFolder()}/heap.hprof spin`;
    const run = await traceJvm({
      ...debian17(name),
      collector: "Serial",
      flags: ["-Xbatch", "-XX:-TieredCompilation"],
      main: ["Stops"],
      input,
    });
    expectLoggedEvents(run, source);
    const data = run.trace.events.map((event) => event.data);
    expect(data.filter(({ generation }) => generation === "full").map(({ cause }) => cause)).toEqual([
      "Heap Inspection Initiated GC",
      "Heap Dump Initiated GC",
      ...Array(3).fill("System.gc()"),
    ]);
    expect(data).toContainEqual(expect.objectContaining({ kind: "safepoint", operation: "ThreadDump" }));
    // The loop's 100 million dependent steps take longer than this on any CPU.
    expect(Math.max(...data.map((it) => it.timeToSafepointNs))).toBeGreaterThan(10e6);
  });
});

it("leaves out the other safepoints unless they are asked for", async () => {
  const { trace, log } = await traceJvm({ ...debian17(), collector: "Serial" }, []);
  const safepoints = loggedSafepoints(log);
  expect(safepoints.map(({ name }) => name)).toContain("ThreadDump");
  expect(trace.events.map(({ data }) => data.operation)).toEqual(
    safepoints.filter(({ pauses }) => pauses.length > 0).map(({ name }) => name),
  );
});

it("does not probe a JVM when the language is python", async () => {
  const { trace } = await traceJvm({ ...debian17(), collector: "Serial" }, params({ language: "python" }));
  expect(trace.records.map(({ data }) => data.message)).toEqual([
    expect.stringMatching(/^no Python is loaded/),
  ]);
});

it("ignores an unselected JVM that runs from the same probed file", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-gc", ["--cgroup", selected, ...params({ safepoints: true })]);
  const folder = temporaryFolder();
  const java = (collector, main) =>
    javaCommand({ ...debian17(), collector, main }, `${folder}/${collector}.log`);
  const first = start(inCgroup(selected, java("Serial", ["GcLoad", "gated"])));
  await trace.until(/"Attached"/);
  first.child.stdin.write("go\n");
  await first.exited;
  await succeed(inCgroup(other, java("Parallel")));
  await succeed(inCgroup(selected, java("G1")));
  await trace.stop();
  const byCollector = Object.groupBy(trace.events, ({ data }) => data.collector);
  expect(Object.keys(byCollector).sort()).toEqual(["G1", "Serial"]);
  // The file was probed by then, so nothing of the last run is missed.
  expect(byCollector.G1).toHaveLength(loggedSafepoints(readFileSync(`${folder}/G1.log`, "utf8")).length);
});
