import { expect, it } from "vitest";
import { gcEvent, historyOf } from "../../../test/support/gc-events.ts";

/** Makes a collection at each of the seconds, which leaves `size` bytes in the heap of process `pid`. */
const run = (pid, size, seconds, { limit = 1000, language = "jvm", ...origin } = {}) =>
  seconds.map((second) =>
    gcEvent(
      second,
      { language, heapBeforeBytes: size + 1, heapAfterBytes: size, heapMaxBytes: limit },
      { pid, ...origin },
    ),
  );
const every = (step, from, to) =>
  Array.from({ length: (to - from) / step + 1 }, (_, index) => from + index * step);
const periodOf = (...runs) => historyOf(runs.flat()).periods()[0];
const heapOf = (...runs) => periodOf(...runs).heap.afterBytes;

it("adds up the heaps and limits of a container's processes, on the timeline too", () => {
  const period = periodOf(run(10, 100, [0, 2]), run(20, 3, [1, 3], { limit: 32 }));
  expect(period.heap).toEqual({ afterBytes: 103, maxBytes: 1032 });
  expect(period.moments().map(({ heap }) => [heap.beforeBytes, heap.afterBytes])).toEqual([
    [101, 100],
    ...Array(3).fill([104, 103]),
  ]);
});

it("shows no limit unless every heap has one", () => {
  expect(periodOf(run(10, 100, [0]), run(20, 3, [1], { limit: null })).heap.maxBytes).toBeUndefined();
});

it("gives each of Node's threads a heap, and all of a JVM's threads one", () => {
  const threads = (language) => [10, 11].flatMap((tid) => run(10, 50, [tid], { tid, language }));
  expect([heapOf(threads("node")), heapOf(threads("jvm"))]).toEqual([100, 50]);
});

it("keeps an idle server through an hour of health checks, and only the last few of those", () => {
  const checks = every(3, 3, 3600).flatMap((second) => run(100 + second, 2, [second]));
  expect(heapOf(run(10, 500, [0]), checks)).toBe(500 + 4 * 2);
});

it("keeps an idle server beside a busy one", () => {
  expect(heapOf(run(10, 500, [0]), run(20, 20, every(1, 1, 600), { limit: 64 }))).toBe(520);
  expect(heapOf(run(10, 20, [0, 30]), run(20, 500, every(1, 1, 600)))).toBe(520);
});

it("keeps twins that take turns to collect", () => {
  expect(heapOf(run(10, 100, every(60, 0, 600)), run(20, 100, every(60, 30, 630)))).toBe(200);
});

it("drops a command that ran once", () => {
  expect(heapOf(run(10, 500, [0, 70]), run(20, 2, [5, 6]))).toBe(500);
});

it("drops a server that was restarted, even if it is now much smaller", () => {
  const old = run(10, 900, every(1, 0, 100));
  expect(heapOf(old, run(20, 800, [105, 111]))).toBe(800);
  expect(heapOf(old, run(20, 50, every(5, 105, 165)))).toBe(50);
});

it("drops at once the heaps of a container that was restarted", () => {
  expect(heapOf(run(10, 900, [0]), run(20, 5, [1], { containerId: "c2" }))).toBe(5);
});

it("keeps the server, in bounded memory, through a flood of processes", () => {
  const flood = every(1, 1, 5000).flatMap((index) => run(100 + index, 1, [index / 1000]));
  const { heap, heaps } = periodOf(run(10, 900, [0]), flood);
  expect(heaps.length).toBeLessThanOrEqual(256);
  expect(heap.afterBytes).toBe(900 + heaps.length - 1);
});
