import { runInNewContext } from "node:vm";
import { expect, it } from "vitest";
import { SourceError } from "../source-error.ts";
import { parseDeclarations } from "./declaration-syntax.ts";

const providers = (count) =>
  Array.from({ length: count }, (_, index) => `provider p${index} { probe start(int); };`).join("\n");
const probeWith = (count) => `provider p { probe start(${Array(count).fill("int").join(", ")}); };`;

it("takes 8 providers of one probe and 32 parameters, and no more", () => {
  expect(parseDeclarations(providers(8)).probes.get("start").size).toBe(8);
  expect(() => parseDeclarations(providers(9))).toThrow(/more than 8 providers have a probe start/);
  expect(parseDeclarations(probeWith(32)).probes.get("start").get("p")).toHaveLength(32);
  expect(() => parseDeclarations(probeWith(33))).toThrow(/at most 32 parameters/);
});

// Sixteen times what a spec may hold. The time limit only ends a hang: one pass takes a moment, and a quadratic
// pattern half an hour.
it.each(["struct", "typedef union", "struct a { int b", "#define a b", "provider p { probe a(void"])(
  "reads a megabyte of spaces after `%s` in one pass",
  (start) => {
    const parse = () => parseDeclarations(`${start}${" ".repeat(1024 * 1024)}!\n!`);
    expect(() => runInNewContext("parse()", { parse }, { timeout: 60_000 })).toThrow(SourceError);
  },
);
