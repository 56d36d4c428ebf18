import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../../../test/support/properties.ts";
import { parsePerfData } from "./perf-data.ts";

function encode(counters) {
  const prologue = Buffer.alloc(32);
  prologue.writeUInt32BE(0xcafec0c0);
  prologue.writeUInt32LE(32, 24);
  prologue.writeUInt32LE(counters.length, 28);
  const entries = counters.map(([name, value]) => {
    const data = 20 + name.length + 1;
    const entry = Buffer.alloc(data + 8);
    entry.writeUInt32LE(entry.length, 0);
    entry.writeUInt32LE(20, 4);
    entry.writeUInt32LE(data, 16);
    entry.write(name, 20);
    entry.writeBigUInt64LE(BigInt(value), data);
    return entry;
  });
  return Buffer.concat([prologue, ...entries]);
}

const counters = fc.array(fc.tuple(fc.stringMatching(/^[a-z.]{1,40}$/), fc.maxSafeNat()), { maxLength: 8 });

it("reads back each counter", () =>
  holds(
    fc.property(counters, (all) => {
      expect(parsePerfData(encode(all))).toEqual(new Map(all));
    }),
  ));

it("ends at the damage, whatever a process has written there", () =>
  holds(
    fc.property(counters, fc.nat(), fc.nat(2 ** 32 - 1), (all, at, word) => {
      const bytes = encode(all);
      bytes.writeUInt32LE(word, at % (bytes.length - 3));
      expect(parsePerfData(bytes).size).toBeLessThanOrEqual(bytes.length / 20);
    }),
  ));
