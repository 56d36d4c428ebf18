import { describe, expect, it } from "vitest";
import { findGadget } from "../../catalogue/catalogue.ts";
import { gadgetManifest } from "../../catalogue/manifest.ts";
import { gcEvent } from "../../test/support/gc-events.ts";
import { eventually, start } from "../../test/support/programs.ts";
import { statusField } from "../linux/process/process-status.ts";
import { SeriesTable } from "./series-table.ts";

const pause = (podName, durationNs) => ({
  k8s: { namespace: "shop", podName, containerName: "app" },
  data: {
    language: "jvm",
    kind: "pause",
    generation: null,
    durationNs,
    heapAfterBytes: null,
    collected: null,
  },
});
const { manifest } = findGadget("trace-gc");
const tableOf = (maxSeries, isRunning) => new SeriesTable(manifest, "gc", maxSeries, isRunning);
const samplesOf = (table, name) =>
  table.families().find((family) => family.name === `tracegadget_trace_gc_${name}`).samples;
const valuesOf = (table, ...names) =>
  names.flatMap((name) => samplesOf(table, name).map(({ value }) => value));
const heapOf = (pid, heapAfterBytes, { tid = pid + 1, ...data } = {}) =>
  gcEvent(0, { heapAfterBytes, ...data }, { pid, tid });

it("observes seconds, puts a value on a bound below it, and skips what is unknown", () => {
  const table = tableOf(10);
  for (const durationNs of [100_000, 100_001, 11e9]) table.observe(pause("a", durationNs));
  const [durations, heap] = table.families();
  expect([durations.samples, heap.samples]).toMatchObject([
    [
      {
        labels: { pod: "a", generation: "", trace: "gc" },
        value: expect.closeTo(11.0002, 5),
        counts: [1, 1, ...Array(14).fill(0), 1],
      },
    ],
    [],
  ]);
});

it("counts what a full table leaves out, and has room again once a pod has gone", () => {
  const metrics = { duration_seconds: manifest.metrics.duration_seconds };
  const table = new SeriesTable({ ...manifest, metrics }, "gc", 2);
  const pods = () => table.families()[0].samples.map(({ labels }) => labels.pod);
  for (const pod of ["a", "b", "c", "c", "a"]) table.observe(pause(pod, 1));
  table.expire(({ k8s }) => k8s.podName !== "a", Date.now() - 60_000);
  expect([pods(), table.overflowed]).toEqual([["a", "b"], 2]);
  table.expire(({ k8s }) => k8s.podName !== "a", Date.now() + 1);
  table.observe(pause("c", 1));
  expect(pods()).toEqual(["b", "c"]);
});

it("adds the time to safepoint and other safepoints to the time stopped, and to no released series", () => {
  const table = tableOf(100);
  table.observe(gcEvent(0, { durationNs: 1e9, timeToSafepointNs: 2e9, throttledNs: 1e9 }));
  table.observe(gcEvent(0, { durationNs: 4e9, timeToSafepointNs: null }));
  table.observe(gcEvent(0, { kind: "safepoint", durationNs: 8e9, throttledNs: 2e9 }));
  table.observe(gcEvent(0, { kind: "cycle", durationNs: 16e9, throttledNs: 4e9 }));
  const byKind = (name) => Object.fromEntries(samplesOf(table, name).map((it) => [it.labels.kind, it.value]));
  expect(["duration_seconds", "stopped_seconds", "collections_total"].map(byKind)).toEqual([
    { pause: 5, cycle: 16 },
    { pause: 7, safepoint: 8 },
    { pause: 2, cycle: 1 },
  ]);
  expect(valuesOf(table, "throttled_seconds_total", "time_to_safepoint_seconds_total")).toEqual([3, 2]);
});

it("gives a container that invents causes only so many series, and still counts every collection", () => {
  const table = tableOf(100);
  for (let index = 0; index < 500; index++) table.observe(gcEvent(0, { cause: `cause ${index}` }));
  table.observe(gcEvent(0, { cause: "cause 0" }));
  table.observe(gcEvent(0, { cause: "System.gc()" }, { podName: "neighbour" }));
  const counts = samplesOf(table, "collections_total").map(({ labels, value }) => [labels.cause, value]);
  expect([counts.length, table.overflowed]).toEqual([18, 0]);
  expect(Object.fromEntries(counts)).toMatchObject({ "cause 0": 2, other: 484, "System.gc()": 1 });
});

describe("a pod that is recreated with the same name", () => {
  const inPod = (podUid, data) => {
    const event = gcEvent(0, { durationNs: 1e9, ...data });
    return { ...event, k8s: { ...event.k8s, podUid } };
  };
  const pointsOf = (table, sinceMs) =>
    table
      .points(sinceMs)
      .filter(({ metric }) => metric.name.endsWith("collections_total"))
      .map(({ origin, labels, value }) => `${origin.k8s.podUid} ${labels.cause} ${value}`);

  it("starts from zero in OTLP, where the old pod's series end after their last change", () => {
    const table = tableOf(100);
    for (const [uid, cause] of ["old a", "old a", "old b", "new a", "old c"].map((it) => it.split(" ")))
      table.observe(inPod(uid, { cause }));
    expect(pointsOf(table, 0)).toEqual(["old a 2", "old b 1", "old c 1", "new a 1"]);
    expect(pointsOf(table, Date.now() + 1)).toEqual(["new a 1"]);
  });

  it("goes on counting in Prometheus, even once the old pods' series have expired", () => {
    const table = tableOf(100, () => true);
    const totals = () => [
      ...valuesOf(table, "collections_total", "memory_limit_bytes"),
      ...samplesOf(table, "duration_seconds").map(({ counts }) => Math.max(...counts)),
    ];
    for (const [index, uid] of ["first", "second", "third"].entries()) {
      table.observe(inPod(uid, { memoryLimitBytes: 100 - index }));
      expect(totals()).toEqual([index + 1, 100 - index, index + 1]);
      table.expire(() => true, Date.now() + 1);
      expect([totals(), pointsOf(table, 0)]).toEqual([[index + 1, 100 - index, index + 1], [`${uid}  1`]]);
    }
  });
});

it.each([
  ["wait_seconds", { field: "durationNs" }, "s"],
  ["wait", { field: "durationNs" }, undefined],
  ["wait", { field: "durationNs", unit: "s" }, "s"],
  ["wait_bytes", { field: "durationNs" }, undefined],
  ["share", { field: "heapAfterBytes", dividedBy: "heapMaxBytes" }, undefined],
])(
  "gives the gauge %s %j the unit %s, so that Prometheus does not rename it unasked",
  (name, metric, unit) => {
    const metrics = { [name]: { type: "gauge", description: "", ...metric } };
    const table = new SeriesTable(gadgetManifest.parse({ ...manifest, metrics }), "gc", 1);
    table.observe(gcEvent(0, { heapAfterBytes: 1, heapMaxBytes: 2 }));
    expect(table.points(0).map((point) => point.metric.unit)).toEqual([unit]);
  },
);

describe("a gauge across processes", () => {
  it("sums each process's latest heap, whichever thread reported it, and shows the fullest", () => {
    const table = tableOf(100, () => true);
    table.observe(heapOf(10, 700, { heapMaxBytes: 1000 }));
    table.observe(heapOf(10, 100, { heapMaxBytes: 1000, tid: 15 }));
    table.observe(heapOf(20, 9, { heapMaxBytes: 10 }));
    table.observe(heapOf(30, 1, { heapMaxBytes: 0 }));
    expect(valuesOf(table, "heap_after_bytes", "heap_max_bytes", "heap_after_ratio")).toEqual([
      110, 1010, 0.9,
    ]);
  });

  it("counts a process that it has no room for, and has room again once others have ended", () => {
    let isAlive = true;
    const table = tableOf(100, () => isAlive);
    for (let pid = 1; pid <= 300; pid++) table.observe(heapOf(pid, 1));
    expect([valuesOf(table, "heap_after_bytes"), table.overflowed]).toEqual([[256], 44]);
    isAlive = false;
    table.expire(() => true, 0);
    isAlive = true;
    table.observe(heapOf(301, 5));
    expect(valuesOf(table, "heap_after_bytes")).toEqual([5]);
  });

  it("keeps an idle process, and drops an ended worker thread, a zombie and an ended process", async () => {
    const script = `import os, threading
reader, writer = os.pipe()
child = os.fork()
if child == 0:
    # The child ends with its parent, even if the test fails.
    os.close(writer); os.read(reader, 1); os._exit(0)
done = threading.Event()
worker = threading.Thread(target=done.wait)
worker.start()
print(child, worker.native_id, flush=True)
input(); done.set()
input(); os.close(writer)
input()`;
    const python = start(["python3", "-c", script]);
    await python.until(/\d+ \d+\n/);
    const [{ pid }, [child, worker]] = [python.child, python.lines[0].split(" ").map(Number)];
    const table = tableOf(100);
    table.observe(heapOf(pid, 100, { language: "node", tid: pid }));
    table.observe(heapOf(pid, 20, { language: "node", tid: worker }));
    table.observe(heapOf(child, 3));
    expect(valuesOf(table, "heap_after_bytes")).toEqual([123]);
    const nextStepLeaves = (bytes) => {
      python.child.stdin.write("\n");
      return eventually(() => expect(valuesOf(table, "heap_after_bytes")).toEqual([bytes]));
    };
    await nextStepLeaves(103);
    await nextStepLeaves(100);
    expect(statusField(child, "State")).toBe("Z");
    await nextStepLeaves(0);
  });
});

it.each([
  [{ type: "counter", acrossProcesses: "sum" }, "only a gauge has acrossProcesses"],
  [{ type: "counter", unit: "per second" }, "must be a UCUM unit"],
  [{ type: "counter", plus: "durationNs" }, "plus and dividedBy need a field"],
  [{ type: "gauge", field: "durationNs", perThreadWhen: { kind: ["pause"] } }, "needs acrossProcesses"],
  [{ type: "counter", when: { knd: ["pause"] } }, 'unknown field "knd"'],
  [{ type: "gauge", field: "durationNs", dividedBy: "nothing" }, 'unknown field "nothing"'],
])("refuses the metric %j", (metric, message) => {
  const { error } = gadgetManifest.safeParse({
    ...manifest,
    metrics: { bad: { description: "", ...metric } },
  });
  expect(error.issues).toMatchObject([{ message: expect.stringContaining(message) }]);
});
