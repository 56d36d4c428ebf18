import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { NOTICE_REASONS, PROBLEM_REASONS } from "./reasons.ts";

test.each([
  ["troubleshooting.md", PROBLEM_REASONS],
  ["command-line.md", NOTICE_REASONS],
])("docs/%s explains each of its reasons in a table", (page, reasons) => {
  const text = readFileSync(new URL(`../docs/${page}`, import.meta.url), "utf8");
  const firstCells = text.match(/^\|[^|]+/gm).join("");
  expect(reasons.filter((reason) => !firstCells.includes(`\`${reason}\``))).toEqual([]);
});
