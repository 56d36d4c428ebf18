import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { ENUMS, MAPS, STRUCTS, TAGS, TYPE_MARKERS, VARIABLES } from "./names.ts";

const read = (path) => readFileSync(path, "utf8");

it("lists only names that the gadgets' headers define", () => {
  const words = new Set(globSync("bpf/**/*.h").flatMap((path) => read(path).match(/\btg_\w+/g) ?? []));
  const names = [MAPS, VARIABLES, TYPE_MARKERS, STRUCTS, TAGS, ENUMS].flatMap((group) =>
    Object.values(group),
  );
  expect(names.filter((name) => !words.has(name))).toEqual([]);
});

it("is the only file of the agent that spells such a name", () => {
  const sources = globSync("agent/**/*.ts", { exclude: ["**/*.spec.ts"] });
  expect(sources.filter((path) => /"tg_\w+"/.test(read(path)))).toEqual(["agent/abi/names.ts"]);
});
