import * as fc from "fast-check";
import { expect, it } from "vitest";
import { corruptionsOf, holds, outcomeOf } from "../test/support/properties.ts";
import { decodeFrame, encodeFrame } from "./frames.ts";
import { RecordReader } from "./record-reader.ts";

const integer = (name, offset, more) => ({ name, offset, encoding: { type: "integer", bytes: 8, ...more } });
const SCHEMA = {
  gadget: "g",
  arch: "x64",
  size: 64,
  fields: [
    integer("signed", 48, { signed: true }),
    integer("unsigned", 48, { signed: false }),
    integer("address", 48, { signed: true, format: "address" }),
    { name: "text", offset: 56, encoding: { type: "string" } },
  ],
};

function batchFrame(value, text) {
  const length = 64 + Buffer.byteLength(text);
  const records = Buffer.alloc(8 + Math.ceil(length / 8) * 8);
  records.writeUInt32LE(length, 0);
  records.writeUInt32LE(5, 4);
  const record = records.subarray(8);
  record.writeBigUInt64LE(1_000_000_042n, 0);
  record.writeBigInt64LE(value, 48);
  record.writeUInt32LE(64, 56);
  record.writeUInt32LE(record.write(text, 64), 60);
  return encodeFrame({
    kind: "batch",
    node: "n1",
    next: { epoch: "e", sequence: 1, weight: 1 },
    clockOffsetNs: "1797760800000000000",
    records,
  });
}

function read(message) {
  const reader = new RecordReader();
  reader.read(decodeFrame(encodeFrame({ kind: "schema", node: "n1", schema: SCHEMA })));
  reader.read(
    decodeFrame(encodeFrame({ kind: "origin", node: "n1", id: 5, origin: { k8s: { node: "n1" } } })),
  );
  return reader.read(decodeFrame(message));
}

it("gives exact integers: numbers up to 2^53, and decimal text beyond", () => {
  const edges = [2n ** 53n - 1n, 2n ** 53n, 1n - 2n ** 53n, -(2n ** 53n) - 1n].map(fc.constant);
  const asJson = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : String(value));
  return holds(
    fc.property(
      fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), ...edges),
      fc.string({ unit: "binary" }),
      (value, text) => {
        const unsigned = BigInt.asUintN(64, value);
        const data = {
          signed: asJson(value),
          unsigned: asJson(unsigned),
          address: `0x${unsigned.toString(16)}`,
          text,
        };
        expect(read(batchFrame(value, text))).toMatchObject([
          { time: "2026-12-20T10:00:01.000000042Z", k8s: { node: "n1" }, data },
        ]);
      },
    ),
  );
});

it("reads a corrupt frame or calls it malformed", () =>
  holds(
    fc.property(corruptionsOf(batchFrame(1n, "some text")), async (message) => {
      expect(["read", "malformed"]).toContain(await outcomeOf(() => read(message)));
    }),
    3000,
  ));

it("skips a kind of frame that it does not know", () =>
  expect(read(encodeFrame({ kind: "from-the-future" }))).toEqual([]));
