import { expect, it } from "vitest";
import { judgeStacks } from "./judge.ts";
import { FIVE } from "./shops.ts";

const stackWith = (middle, middleLine, callerLine) => [
  "_PyEval_EvalFrameDefault [/usr/bin/python3.11]",
  "spend [/app/shop.py:25]",
  `${middle} [/app/shop.py:${middleLine}]`,
  `handle_request [/app/shop.py:${callerLine}]`,
  "serve [/app/shop.py:66]",
  "main [/app/shop.py:74]",
];
const PRICING = stackWith("price_orders", 30, 40);
const row = (stack, cpuNs, thread = "python") => ({
  key: [null, null, thread, stack],
  count: 1,
  sums: { cpuNs },
});
const verdictOn = (...rows) => judgeStacks(FIVE.python, "python", rows);

it("splits the working thread's time between the two right stacks", () => {
  const rows = [row(PRICING, 30), row(stackWith("write_report", 34, 41), 10), row(PRICING, 5, "other")];
  expect(verdictOn(...rows)).toEqual({ samples: 2, totalNs: 40, rightNs: 40, pricingNs: 30, worstStack: [] });
});

it.each([
  ["a missing caller", PRICING.toSpliced(3, 1)],
  ["callers in another order", PRICING.toReversed()],
  ["the line of another call", stackWith("price_orders", 30, 41)],
  ["a line outside the innermost function", PRICING.with(1, "spend [/app/shop.py:30]")],
  ["another file", PRICING.with(4, "serve [/app/other.py:66]")],
  ["a native frame of the same name", PRICING.with(5, "main [/usr/bin/python3.11]")],
])("counts a stack with %s as wrong", (_, stack) => {
  expect(verdictOn(row(stack, 10))).toMatchObject({ totalNs: 10, rightNs: 0, worstStack: stack });
});
