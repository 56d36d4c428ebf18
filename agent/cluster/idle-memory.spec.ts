import { expect, it } from "vitest";
import { WorkSpells } from "./idle-memory.ts";

it.each([
  ["once after a spell of work", [900, 400, 5, 5, 5], [2]],
  ["never while the agent is busy", [900, 100, 100, 100], []],
  ["never for the idle agent's own checks", Array(100).fill(10), []],
  ["after several short spells", [80, 5, 80, 5, 80, 5], [3]],
])("collects %s", (_, periodsMs, expected) => {
  const spells = new WorkSpells();
  expect(periodsMs.flatMap((ms, index) => (spells.endsWith(ms) ? [index] : []))).toEqual(expected);
});
