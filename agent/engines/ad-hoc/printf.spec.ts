import { execFileSync } from "node:child_process";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { parseFormat } from "../../../probes/syntax/format-syntax.ts";
import { formatInteger } from "./printf.ts";

it("formats integers as the C library does", async () => {
  const parts = [
    fc.subarray([..."-+ #0"]).map((flags) => flags.join("")),
    fc.constantFrom("", "1", "9", "24"),
    fc.constantFrom("", ".0", ".5"),
  ];
  const directive = fc
    .tuple(...parts, fc.constantFrom("hh", "h", "", "l", "ll", "z"), fc.constantFrom(..."diuxXo"))
    .map((it) => `%${it.join("")}`);
  const value = fc.oneof(fc.bigInt(-2n, 300n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n));
  const cases = await fc.sample(fc.tuple(directive, value), { seed: 1, numRuns: 1500 });
  const script = `import ctypes, sys
for line in sys.stdin:
    format, value = line.split("|")
    ctypes.CDLL(None).dprintf(1, format.encode() + b"\\n", ctypes.c_long(int(value)))`;
  const printed = execFileSync("/usr/bin/python3", ["-c", script], {
    input: cases.map((it) => it.join("|")).join("\n"),
    encoding: "utf8",
  });
  const ours = cases.map(([text, bits]) =>
    formatInteger(BigInt.asUintN(64, bits), parseFormat({ text: `"${text}"`, at: 0 })[0]),
  );
  expect(ours).toEqual(printed.split("\n").slice(0, -1));
});
