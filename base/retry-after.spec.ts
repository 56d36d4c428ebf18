import { expect, it } from "vitest";
import { retryAfterMs } from "./retry-after.ts";

const NOW = Date.UTC(1994, 10, 6, 8, 49, 30);

it.each([
  ["5", 5000],
  [" 0 ", 0],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 7000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 7000],
  ["Sun Nov  6 08:49:37 1994", 7000],
  ["Sat, 05 Nov 1994 08:49:37 GMT", 0],
  ["-1", undefined],
  ["1.5", undefined],
  ["Sunny", undefined],
  ["", undefined],
  [undefined, undefined],
])("reads Retry-After: %s", (header, expected) => {
  expect(retryAfterMs(header, NOW)).toBe(expected);
});
