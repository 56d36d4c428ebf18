// Random raw records, with a field of each kind that has a path of its own somewhere.
import * as fc from "fast-check";

const integer = (name, offset, bytes, signed, more) => ({
  name,
  offset,
  encoding: { type: "integer", bytes, signed, ...more },
});

export const SCHEMA = {
  gadget: "g",
  arch: "x64",
  size: 96,
  fields: [
    integer("wide", 48, 8, true, { unknown: -1 }),
    integer("unsigned", 48, 8, false),
    integer("address", 48, 8, false, { format: "address" }),
    integer("fd", 56, 4, true, { unknown: -1 }),
    integer("count", 56, 4, false, { unknown: -1 }),
    integer("error", 56, 4, true, { format: "errno" }),
    integer("short", 56, 2, true),
    integer("byte", 56, 1, false, { unknown: 2 }),
    { name: "flag", offset: 60, encoding: { type: "boolean" } },
    {
      name: "kind",
      offset: 56,
      encoding: {
        type: "enum",
        bytes: 4,
        signed: false,
        labels: { 0: "pause", 2: 1, 3: "twice", 13: "twice" },
      },
    },
    { name: "bits", offset: 56, encoding: { type: "flags", bytes: 2, labels: { 1: "one", 2: "two" } } },
    { name: "path", offset: 64, encoding: { type: "string" } },
    { name: "args", offset: 64, encoding: { type: "strings" } },
    { name: "name", offset: 72, encoding: { type: "chars", bytes: 24, emptyIsUnknown: false } },
  ],
};

export const NUMBERS = [
  0n,
  1n,
  2n,
  3n,
  13n,
  -1n,
  -2n,
  255n,
  256n,
  40_000n,
  2n ** 31n,
  2n ** 32n - 1n,
  10n ** 9n,
  2n ** 53n + 1n,
];
export const TEXTS = [
  "",
  "/",
  "/etc",
  "/etc/pas",
  "/etc/passwd",
  "/etc/passwd.bak",
  "/étc/",
  'a"b\\',
  "\x1b\x7f\u202e",
];

const number = fc.oneof(
  { arbitrary: fc.constantFrom(...NUMBERS), weight: 4 },
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
);
const text = fc
  .oneof({ arbitrary: fc.constantFrom(...TEXTS), weight: 4 }, fc.uint8Array())
  .map((it) => Buffer.from(it));

export const rawRecord = fc
  .record({
    time: fc.bigInt(2n ** 55n - 3n * 10n ** 9n, 2n ** 55n + 3n * 10n ** 9n),
    pid: fc.nat(3),
    uid: fc.constantFrom(0, 2, 1000, 0xffffffff),
    comm: text,
    wide: number,
    narrow: number,
    flag: fc.nat(2),
    path: fc.option(text),
    name: text,
  })
  .map(({ time, pid, uid, comm, wide, narrow, flag, path, name }) => {
    const record = Buffer.concat([Buffer.alloc(SCHEMA.size), path ?? Buffer.alloc(0)]);
    record.writeBigUInt64LE(time);
    for (const [offset, value] of [
      [16, pid],
      [20, pid],
      [24, uid],
      [60, flag],
      [64, path ? SCHEMA.size : 0],
      [68, path?.length ?? 0xffffffff],
    ])
      record.writeUInt32LE(value, offset);
    // The kernel leaves the name of an event without a task empty.
    if (uid !== 0xffffffff) comm.copy(record, 32, 0, 15);
    record.writeBigInt64LE(wide, 48);
    record.writeUInt32LE(Number(BigInt.asUintN(32, narrow)), 56);
    name.copy(record, 72, 0, 24);
    return record;
  });
