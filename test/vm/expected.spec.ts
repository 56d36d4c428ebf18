// These tests boot nothing, so they run with the unit tests.
import { globSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "../support/paths.ts";
import { CASES } from "./cases.ts";
import { expectedOn, MACHINES } from "./expected.ts";

function cellOf(machine, gadget) {
  const { refusal, method } = expectedOn(machine, gadget);
  if (refusal) return `needs ${refusal.needs}`;
  return method ? `yes (${method})` : "yes";
}

it("has a case for every gadget and example", () => {
  const folders = globSync(`${ROOT}/{,examples/}gadgets/*/`).map((path) => basename(path));
  expect(Object.keys(CASES).sort()).toEqual(folders.sort());
});

it("has no case that a gadget could pass by reporting nothing", () => {
  const demandsOutput = ({ events, some, hooks, text, rows, counts = {}, total, least, frame }) =>
    [
      events?.length,
      some,
      hooks?.length,
      text,
      rows?.length,
      total,
      least,
      frame,
      ...Object.values(counts),
    ].some(Boolean);
  expect(Object.keys(CASES).filter((gadget) => !demandsOutput(CASES[gadget]))).toEqual([]);
});

it("docs/kernels.md shows what the VM tests expect", () => {
  const [table] = /^\| Gadget \|.*\n(?:\|.*\n)+/m.exec(readFileSync(`${ROOT}/docs/kernels.md`, "utf8"));
  const [header, , ...rows] = table.trim().split("\n");
  const machines = Object.keys(MACHINES);
  const row = (...cells) => `| ${cells.join(" | ")} |`;
  expect([header, ...rows]).toEqual([
    row("Gadget", ...machines),
    ...Object.keys(CASES).map((gadget) => row(gadget, ...machines.map((machine) => cellOf(machine, gadget)))),
  ]);
});
