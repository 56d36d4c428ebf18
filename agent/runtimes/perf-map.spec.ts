import { expect, it } from "vitest";
import { parsePerfMap } from "./perf-map.ts";

it("reads Node's and HotSpot's lines, newest first, and leaves a line that is half written", () => {
  const text =
    "7f00 10 JS:*total [eval]:1:15\nnonsense\n0x0000000000007f00 0x0000000000000020 long Orders.total(int)\n8000 10 cut";
  expect(parsePerfMap(text)).toEqual([
    { start: 0x7f00, end: 0x7f20, name: "long Orders.total(int)" },
    { start: 0x7f00, end: 0x7f10, name: "JS:*total [eval]:1:15" },
  ]);
});
