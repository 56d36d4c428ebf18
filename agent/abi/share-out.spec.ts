import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../../test/support/properties.ts";
import { unwoundStack } from "../stacks/unwinder/unwound-stack.ts";
import { shareOut } from "./share-out.ts";

const [A, B] = [unwoundStack([], 0), unwoundStack([], 0)];
const rowOf = (count, bytes) => ({ key: Buffer.alloc(0), count, sums: [bytes], unwound: "missing" as const });
const sample = (stack, count, amount) => ({ stack, count, amount, sumIndex: 0 });
const figuresOf = (rows) => rows.map(({ unwound, count, sums }) => [unwound, count, sums[0]]);

it("is exact when everything was sampled", () => {
  const rows = shareOut(rowOf(3, 1020), [sample(A, 1, 10), sample(B, 1, 1000), sample(A, 1, 10)]);
  expect(figuresOf(rows)).toEqual([
    [A, 2, 20],
    [B, 1, 1000],
  ]);
});

it("takes lost stacks to be like the others", () => {
  const rows = shareOut(rowOf(10, 100), [sample(undefined, 9, 90), sample(A, 1, 10)]);
  expect(figuresOf(rows)).toEqual([[A, 10, 100]]);
});

it("does not let a small sample speak for a large row", () => {
  expect(figuresOf(shareOut(rowOf(1000, 10_000), [sample(A, 2, 20)]))).toEqual([
    [A, 2, 20],
    ["missing", 998, 9980],
  ]);
});

it("keeps a row's totals, in whole numbers", () => {
  const size = fc.integer({ min: 0, max: 2 ** 40 });
  const estimates = fc.array(
    fc.tuple(fc.constantFrom(A, B, undefined), fc.integer({ min: 1, max: 1e6 }), size),
  );
  return holds(
    fc.property(fc.integer({ min: 1, max: 1e6 }), size, estimates, (count, bytes, samples) => {
      const rows = shareOut(
        rowOf(count, bytes),
        samples.map(([stack, blocks, amount]) => sample(stack, blocks, amount)),
      );
      const columns = [rows.map((it) => it.count), rows.map((it) => it.sums?.[0] ?? -1)];
      expect(columns.map((column) => column.reduce((sum, value) => sum + value))).toEqual([count, bytes]);
      expect(columns.flat().filter((value) => !Number.isInteger(value) || value < 0)).toEqual([]);
    }),
  );
});
