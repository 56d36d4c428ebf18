import { expect, it } from "vitest";
import { SampleSchedule } from "./cpu-budget.ts";

const QUIET = 0.001;

/** Gives a schedule that has become quiet, and a function that runs rounds and marks each sampled one with an S. */
async function quietSchedule() {
  const schedule = new SampleSchedule(0.5);
  const node = { meters: [{}], kernelCores: QUIET, userCores: 0, charged: [] };
  const run = async (rounds) => {
    let marks = "";
    for (let round = 0; round < rounds; round++) {
      let mark = ".";
      const sample = async (meters) => {
        mark = "S";
        return meters.map(() => node.kernelCores);
      };
      node.charged = await schedule.kernelCores(node.meters, [node.userCores], sample);
      marks += mark;
    }
    return marks;
  };
  expect(await run(10)).toBe("SSSSSSS..S");
  return { node, run };
}

it("charges quiet traces by their last sample in the rounds between", async () => {
  const { node, run } = await quietSchedule();
  expect([await run(1), node.charged]).toEqual([".", [QUIET]]);
});

it("samples every round from the first sample that shows a busy trace", async () => {
  const { node, run } = await quietSchedule();
  node.kernelCores = 1;
  expect([await run(12), node.charged]).toEqual(["..SSSSSSSSSS", [1]]);
});

it.each([
  ["a trace starts", (node) => node.meters.push({})],
  ["a trace keeps the agent busy", (node) => (node.userCores = 0.01)],
])("samples at once when %s", async (_, change) => {
  const { node, run } = await quietSchedule();
  change(node);
  expect(await run(3)).toBe("SSS");
});
