import * as fc from "fast-check";
import { expect, it } from "vitest";
import { cursorAfter } from "../../stream/frames.ts";
import { lost, notice } from "../../stream/records.ts";
import { holds } from "../../test/support/properties.ts";
import { LogReader } from "./log-reader.ts";
import { TraceLog } from "./trace-log.ts";

const SCHEMA = { gadget: "g" };

/** A batch that stands for `count` events, marked with its own number. */
const batch = (number, count) => ({
  kind: "batch",
  schema: SCHEMA,
  origins: new Map([[1, {}]]),
  clockOffsetNs: 0n,
  count,
  records: Buffer.from(JSON.stringify({ number, count })),
});

function connect(log, request, frames = []) {
  const sink = { full: false, send: (frame) => frames.push(frame), isFull: () => sink.full };
  return { frames, sink, reader: new LogReader(log, { follow: true, cursors: {}, ...request }, sink) };
}

it("delivers each event once or counts it as lost, through stalls and reconnections", () => {
  const step = fc.oneof(
    fc.integer({ min: 1, max: 50 }),
    fc.constantFrom("stall", "resume", "reconnect", "kernel loss"),
  );
  return holds(
    fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
      const log = new TraceLog("n1", 2000);
      let { frames, sink, reader } = connect(log, {});
      for (const [number, action] of steps.entries()) {
        if (typeof action === "number") log.appendBatch(batch(number, action));
        else if (action === "kernel loss") log.appendLost(lost("g", {}, { count: 3, where: "kernel" }));
        else if (action === "reconnect") {
          reader.close();
          const cursor = frames.map(cursorAfter).findLast(Boolean)?.cursor;
          ({ sink, reader } = connect(log, { cursors: cursor ? { n1: cursor } : {} }, frames));
        } else sink.full = action === "stall";
      }
      sink.full = false;
      reader.pump();

      const delivered = frames
        .filter(({ kind }) => kind === "batch")
        .map(({ records }) => JSON.parse(records));
      const counts = [...delivered, ...frames.flatMap(({ record }) => record?.data ?? [])].map(
        ({ count }) => count,
      );
      expect(counts.reduce((sum, count) => sum + count, 0)).toBe(log.events + log.lost);
      const numbers = delivered.map(({ number }) => number);
      expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
    }),
  );
});

it("ends a replay where the log stood when it began", () => {
  const log = new TraceLog("n1");
  log.appendBatch(batch(0, 1));
  const { frames } = connect(log, { follow: false });
  log.appendBatch(batch(1, 1));
  expect(frames.map(({ kind }) => kind)).toEqual(["schema", "origin", "batch", "live", "end"]);
});

it("states a gap to a reader whose cursor is from before a restart", () => {
  const { frames } = connect(new TraceLog("n1"), {
    cursors: { n1: { epoch: "earlier", sequence: 9, weight: 9 } },
  });
  expect(frames[0].record.data.reason).toBe("Gap");
});

it("repeats a notice that still holds after it was evicted", () => {
  const log = new TraceLog("n1", 1000);
  log.appendNotice(notice("g", {}, "Unsupported", "no probes"), "subject");
  for (let number = 0; number < 5; number++) log.appendBatch(batch(number, 1));
  expect(connect(log, {}).frames.flatMap(({ record }) => record?.data ?? [])).toEqual([
    { reason: "Unsupported", message: "no probes" },
    { count: 4, where: "agent" },
  ]);
});
