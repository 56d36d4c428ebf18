// `make test-gadget` runs this for a gadget that has no spec of its own, and names the gadget in GADGET.
import { expect, it } from "vitest";
import { CASES } from "./cases.ts";
import { expectCaseHolds, runCases } from "./catalogue.ts";
import { expectedOn, MACHINES } from "./expected.ts";

const gadget = process.env.GADGET;
const machine = Object.keys(MACHINES).find((name) => !expectedOn(name, gadget).refusal);

it(`${gadget} reports what its case does on ${machine}`, async () => {
  expect(Object.keys(CASES)).toContain(gadget);
  expectCaseHolds(machine, gadget, (await runCases(machine, [gadget]))[gadget]);
});
