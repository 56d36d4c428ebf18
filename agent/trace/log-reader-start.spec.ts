import * as fc from "fast-check";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { RecordReader } from "../../stream/record-reader.ts";
import { numbersBatch } from "../../test/support/fake-cluster.ts";
import { holds } from "../../test/support/properties.ts";
import { LogReader } from "./log-reader.ts";
import { TraceLog } from "./trace-log.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"] }));
afterEach(() => void vi.useRealTimers());

/** Logs each batch at its time. An event's number is its own time. */
function logOf(batches, limitBytes) {
  const log = new TraceLog("n1", limitBytes);
  for (const [timeMs, numbers] of batches) {
    vi.setSystemTime(timeMs);
    log.appendBatch(numbersBatch(numbers, 0));
  }
  vi.setSystemTime(Date.now() + 100);
  return log;
}

function replay(log, start) {
  const [reader, found] = [new RecordReader(), []];
  const send = (frame) =>
    found.push(
      frame.summary?.endMs ?? reader.read(frame).map(({ data }) => data.number ?? `lost ${data.count}`),
    );
  new LogReader(log, { follow: false, cursors: {}, ...start }, { send, isFull: () => false }).close();
  return found.flat();
}

const tail = (count, askedMsAgo = 0) => ({ tail: { count, askedMsAgo } });
const EVERY_SECOND = [1, 2, 3, 4, 5].map((second) => [1000 * second, [1000 * second - 1, 1000 * second]]);

it("sends the batches that hold the tail, or the time asked for, and no others", () => {
  const log = logOf(EVERY_SECOND);
  expect(replay(log, tail(0))).toEqual([]);
  expect(replay(log, tail(3))).toEqual([3999, 4000, 4999, 5000]);
  expect(replay(log, tail(99))).toHaveLength(10);
  expect(replay(log, { sinceTimeMs: 3500 })).toEqual([3999, 4000, 4999, 5000]);
  expect(replay(log, { sinceTimeMs: 4500, ...tail(3) })).toEqual([4999, 5000]);
});

it("sends a reader that reconnects all that came after it first asked", () => {
  expect(replay(logOf(EVERY_SECOND), tail(0, 1600))).toEqual([3999, 4000, 4999, 5000]);
});

it("reports evicted events as lost only if the tail needed them", () => {
  const log = logOf(EVERY_SECOND, 1300);
  expect(replay(log, tail(4))).toEqual([3999, 4000, 4999, 5000]);
  expect(replay(log, tail(5))).toEqual(["lost 6", 3999, 4000, 4999, 5000]);
  expect(replay(log, tail(0, 3000))[0]).toBe("lost 6");
});

it.each([
  [false, [2000, 3000]],
  [true, [1000, 2000, 3000]],
])("counts intervals, and sends them all for a cumulative table (%s)", (cumulative, expected) => {
  const log = new TraceLog("n1");
  for (const endMs of [1000, 2000, 3000]) {
    vi.setSystemTime(endMs + 20);
    log.appendSummary({ endMs, view: { cumulative }, parts: [], more: false });
  }
  vi.setSystemTime(4000);
  expect(replay(log, tail(2))).toEqual(expected);
});

it("never leaves out one of the latest events, however late some were logged", () => {
  const delays = fc.array(fc.array(fc.nat(300), { minLength: 1, maxLength: 4 }), { maxLength: 20 });
  return holds(
    fc.property(delays, fc.integer({ min: 1, max: 30 }), (batches, count) => {
      const timed = batches.map((own, index) => [1000 + 50 * index, own.map((ms) => 1000 + 50 * index - ms)]);
      const latest = (numbers) => numbers.toSorted((a, b) => a - b).slice(-count);
      expect(latest(replay(logOf(timed), tail(count)))).toEqual(latest(timed.flatMap(([, own]) => own)));
    }),
  );
});
