import { createHash, randomBytes } from "node:crypto";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { LogReader } from "./log-reader.ts";
import { TraceLog } from "./trace-log.ts";

const KIB = 1024;
const MIB = KIB * KIB;
const SCHEMA = { gadget: "g" };
const NOISE = randomBytes(MIB);

const digestOf = (bytes) => createHash("sha1").update(bytes).digest("hex");

/** Appends from a buffer that it then overwrites, as the ring's reader does. Gives the records' digest. */
function append(log, records) {
  const digest = digestOf(records);
  log.appendBatch({
    kind: "batch",
    schema: SCHEMA,
    origins: new Map(),
    clockOffsetNs: 0n,
    count: 1,
    records,
  });
  records.fill(0);
  return digest;
}

function fill(log, batches) {
  return Array.from({ length: batches }, (_, number) => append(log, Buffer.alloc(200 * KIB, `${number},`)));
}

function replay(log) {
  const frames = [];
  const sink = { send: (frame) => frames.push(frame), isFull: () => false };
  new LogReader(log, { follow: false, cursors: {} }, sink).close();
  return frames;
}

const batchesIn = (frames) => frames.filter(({ kind }) => kind === "batch");

it("gives every reader the bytes that were appended, while logs reuse and compress each other's blocks", () => {
  const step = fc.record({
    trace: fc.nat(1),
    bytes: fc.oneof(fc.integer({ min: 8, max: 300 * KIB }), fc.constantFrom(256 * KIB, MIB)),
    isNoise: fc.boolean(),
    isShort: fc.boolean(),
    isStalled: fc.boolean(),
  });
  const property = fc.property(fc.array(step, { minLength: 40, maxLength: 60 }), (steps) => {
    let now = steps[0];
    const traces = [0, 1].map(() => {
      const log = new TraceLog("n1", 3 * MIB, () => now.isShort);
      const [appended, kept, borrowed] = [[], [], []];
      const follow = (sink) => new LogReader(log, { follow: true, cursors: {} }, sink);
      follow({ send: (frame) => kept.push(frame), isFull: () => false });
      const slow = follow({
        borrowsRecords: true,
        send: ({ records, next }) => records && borrowed.push([next.sequence - 1, digestOf(records)]),
        isFull: () => now.isStalled,
      });
      return { log, appended, kept, borrowed, slow };
    });
    for (const [number, current] of steps.entries()) {
      now = current;
      const records = now.isNoise ? Buffer.from(NOISE.subarray(-now.bytes)) : Buffer.alloc(now.bytes, number);
      traces[now.trace].appended.push(append(traces[now.trace].log, records));
    }
    now = { isStalled: false };
    for (const { log, appended, kept, borrowed, slow } of traces) {
      slow.pump();
      const digests = (frames) => batchesIn(frames).map(({ records }) => digestOf(records));
      expect(digests(kept)).toEqual(appended);
      expect(digests(replay(log))).toEqual(appended.slice(log.oldest.sequence));
      expect(borrowed).toEqual(borrowed.map(([sequence]) => [sequence, appended[sequence]]));
      expect(borrowed.at(-1)?.[1]).toBe(appended.at(-1));
    }
  });
  return fc.assert(property, { numRuns: 15, endOnFailure: true });
});

it("keeps the same events in less memory when memory is short", () => {
  const [plain, compressed] = [false, true].map((isShort) => new TraceLog("n1", 16 * MIB, () => isShort));
  const [appended] = [plain, compressed].map((log) => fill(log, 120));
  expect(compressed.bytes).toBe(plain.bytes);
  expect(compressed.oldest.sequence).toBe(plain.oldest.sequence);
  expect(batchesIn(replay(compressed)).map(({ records }) => digestOf(records))).toEqual(
    appended.slice(plain.oldest.sequence),
  );
  expect(plain.recordMemoryBytes).toBeGreaterThan(15 * MIB);
  expect(compressed.recordMemoryBytes).toBeLessThan(2 * MIB);
});

it("holds little for a quiet trace, and nothing once its entries are gone", () => {
  const log = new TraceLog("n1");
  for (let count = 0; count < 100; count++) append(log, Buffer.alloc(100, 1));
  expect(log.recordMemoryBytes).toBeLessThanOrEqual(2 * 100 * 100);
  fill(log, 20);
  log.limitTo(0);
  expect(log.recordMemoryBytes).toBe(0);
});
