import * as fc from "fast-check";
import { expect, it, vi } from "vitest";
import { holds } from "../test/support/properties.ts";
import { matchesWildcards } from "./wildcards.ts";

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });

it("matches as a regular expression does", () =>
  holds(
    fc.property(textOf("a", "b", "*"), textOf("a", "b"), (pattern, name) => {
      expect(matchesWildcards(pattern, name)).toBe(
        new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(name),
      );
    }),
    2000,
  ));

it("does no work for each name that grows with the pattern", () => {
  const pattern = `${"*".repeat(4095)}7`;
  const spies = ["split", "indexOf"].map((method) => vi.spyOn(String.prototype, method));
  const found = Array.from({ length: 100 }, (_, index) => `name${index}`).filter((name) =>
    matchesWildcards(pattern, name),
  );
  const calls = spies.map(({ mock }) => mock.calls.length);
  vi.restoreAllMocks();
  expect([found.length, calls]).toEqual([10, [1, 0]]);
});
