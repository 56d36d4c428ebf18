import { expect, it } from "vitest";
import { gcEvent, historyOf } from "../../../test/support/gc-events.ts";
import { adviceFor } from "./advice.ts";

const MS = 1e6;
const MIB = 2 ** 20;
/** Makes one pause of 100 ms a second, for each of the given sets of fields. */
const pauses = (...all) => all.map((data, second) => gcEvent(second, { durationNs: 100 * MS, ...data }));
const times = (count, data = {}) => Array(count).fill(data);
const heap = (afterMib, generation = "full") => ({
  heapAfterBytes: afterMib * MIB,
  heapMaxBytes: 100 * MIB,
  generation,
});
const observed = (events, seconds) =>
  adviceFor(historyOf(events).periods(seconds)[0]).map((advice) => advice.observed);

const EXPLICIT = { cause: "System.gc()" };
const LINE = { language: "python", trigger: "app.py:7 in load" };
const DUMP = { kind: "safepoint", operation: "ThreadDump" };

it.each([
  [[{ throttledNs: 82 * MS, cpuLimitMillicores: 200 }], "82% of pause time was CPU throttling (limit 200m)."],
  [[{ throttledNs: 25 * MS }], "25% of pause time was CPU throttling."],
  [[{ runQueueNs: 25 * MS }], "25% of pause time was spent waiting for a CPU."],
  [[{ timeToSafepointNs: 100 * MS }], "50% of pause time was spent waiting for threads to stop"],
  [[{ timeToSafepointNs: 300 * MS, throttledNs: 100 * MS }], "25% of pause time was CPU throttling."],
  [[{ timeToSafepointNs: 300 * MS, runQueueNs: 100 * MS }], "25% of pause time was spent waiting for a CPU."],
  [
    [{ majorFaults: 10 }, ...times(3, { majorFaults: 1 })],
    "25% of pause time was in pauses that read memory back from disk (13",
  ],
  [
    [...times(3, EXPLICIT), ...times(9, { cause: "Allocation Failure" })],
    "25% of pause time came from calls to System.gc().",
  ],
  [
    [...times(3, LINE), ...times(3, { language: "python" })],
    "50% of pause time was set off at app.py:7 in load.",
  ],
  [[...times(3, DUMP), ...times(9)], "25% of pause time was the safepoint ThreadDump"],
  [[heap(10), heap(85), heap(95, "young"), heap(90)], "each left a heap at least 85% full (limit 100MiB)."],
  [times(3, { ...heap(90, null), kind: "cycle" }), "each left a heap at least 90% full"],
  [
    [{ ...heap(1), durationNs: 1, memoryLimitBytes: 100 * MIB }],
    "may grow to 100MiB but the memory limit is 100MiB",
  ],
])("gives one piece of advice in case %#", (all, text) => {
  expect(observed(pauses(...all))).toEqual([expect.stringContaining(text)]);
});

it.each(
  Object.entries({
    "nothing is known": times(5),
    "a little is throttled": [{ throttledNs: 24 * MS }],
    "only one of many pauses is known to be throttled": [{ throttledNs: 100 * MS }, ...times(9)],
    "only a concurrent cycle is throttled": [{}, { kind: "cycle", throttledNs: 100 * MS }],
    "throttled pauses are short and rare": times(100, { durationNs: MS, throttledNs: MS }),
    "a little time goes on waiting for a CPU": [{ runQueueNs: 24 * MS }],
    "waits for a CPU could explain the time to safepoint": [
      { timeToSafepointNs: 50 * MS, throttledNs: 20 * MS },
    ],
    "each pause has a few major faults": times(20, { majorFaults: 9 }),
    "System.gc() is called twice": times(2, EXPLICIT),
    "System.gc() takes little of the time": [...times(3, EXPLICIT), ...times(10)],
    "no line sets off most of the time": [...times(3, LINE), ...times(4, { language: "python" })],
    "there are two thread dumps": times(2, DUMP),
    "a collection has made room": [heap(95), heap(95), heap(95), heap(84)],
    "only young collections leave the heap full": times(3, heap(95, "young")),
    "the heap is full only twice": times(2, heap(95)),
    "the heap's limit is below the memory limit": [{ ...heap(1), memoryLimitBytes: 101 * MIB }],
  }),
)("gives no advice when %s", (_, all) => {
  expect(observed(pauses(...all))).toEqual([]);
});

it.each([
  ["go", "forced", "runtime.GC()"],
  ["dotnet", "Induced", "GC.Collect()"],
])("names %s's own call for an explicit collection, and no flag of the JVM", (language, cause, call) => {
  const [period] = historyOf(pauses(...times(3, { language, cause }))).periods();
  expect(adviceFor(period)).toEqual([
    { observed: expect.stringContaining(call), remedy: "Remove the calls." },
  ]);
});

it("explains short pauses once they add up", () => {
  const events = pauses(...times(10, { durationNs: 10 * MS, throttledNs: 5 * MS }));
  expect(observed(events)).toEqual(["50% of pause time was CPU throttling."]);
});

it("judges each heap of a container against its own limit", () => {
  const roomy = gcEvent(0, { heapAfterBytes: MIB, heapMaxBytes: 900 * MIB }, { pid: 20 });
  expect(observed([roomy, ...pauses(...times(3, heap(95)))])).toEqual([expect.stringContaining("95% full")]);
});

it("leaves what is over out of the live view, and keeps it for the totals", () => {
  const early = pauses(...times(3, { ...heap(95), throttledNs: 100 * MS }));
  const events = [...early, gcEvent(100, { durationNs: 100 * MS }, { pid: 20 })];
  expect([observed(events, 60).length, observed(events).length]).toEqual([0, 2]);
});
