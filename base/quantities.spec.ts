import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { parseDurationNs, parseSizeBytes } from "./quantities.ts";

it.each([
  ["0", 0],
  ["1.5ms", 1.5e6],
  ["250us", 250e3],
  ["250µs", 250e3],
  ["1h30m", 5400e9],
])("reads the duration %s", (text, nanoseconds) => expect(parseDurationNs(text)).toBe(nanoseconds));

it.each(["", "5", "ms", "-1s", "1 s", "1d", "1.s", "9999999999h"])("refuses the duration %j", (text) =>
  expect(parseDurationNs(text)).toBeUndefined(),
);

it("adds up the parts of a duration", () =>
  holds(
    fc.property(fc.nat(99), fc.nat(99), fc.nat(999), (minutes, seconds, ms) => {
      expect(parseDurationNs(`${minutes}m${seconds}s${ms}ms`)).toBe(
        ((minutes * 60 + seconds) * 1000 + ms) * 1e6,
      );
    }),
  ));

it("reads sizes", () =>
  expect(["64Ki", "2Mi", "2M", "2"].map(parseSizeBytes)).toEqual([65536, 2 ** 21, undefined, undefined]));
