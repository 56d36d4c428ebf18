import { expect, test } from "vitest";
import { alternate, estimate, verdictOn } from "./ratios.ts";

const upTo = (count) => Array.from({ length: count }, (_, index) => count - index);

// These are the ranks in the usual table for the sign test.
test.each([
  [6, 1, 6],
  [9, 2, 8],
  [10, 2, 9],
  [20, 6, 15],
  [100, 40, 61],
  [2000, 956, 1045],
])("of %i samples, the interval runs from rank %i to rank %i", (pairs, low, high) => {
  expect(estimate(upTo(pairs))).toEqual({ median: (pairs + 1) / 2, low, high, pairs });
});

test("five samples resolve nothing, however well they agree", () => {
  expect(verdictOn(estimate([1, 1, 1, 1, 1]), 1.03, 1)).toBe("unresolved");
  expect(verdictOn(estimate([9, 9, 9, 9, 9]), 1.03, 1)).toBe("unresolved");
});

test.each([
  [0.995, 1.01, "met"],
  [1.02, 1.04, "unresolved"],
  [0.9, 1.02, "unresolved"],
  [1.031, 1.5, "MISSED"],
])("a slowdown between %f and %f, where 1.03 is allowed, is %s", (low, high, verdict) => {
  expect(verdictOn({ low, high }, 1.03, 1)).toBe(verdict);
});

test("a steady drift does not show in alternated rounds", async () => {
  let clock = 100;
  const drifting = () => Promise.resolve(clock++);
  expect(await alternate(3, drifting, drifting)).toEqual([1, 1, 1]);
});
