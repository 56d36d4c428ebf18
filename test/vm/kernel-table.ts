// The table in docs/kernels.md: a row for each gadget, and a column for each machine.
import { readFileSync, writeFileSync } from "node:fs";
import { ROOT } from "../support/paths.ts";

const PATH = `${ROOT}/docs/kernels.md`;
const TABLE = /^\| Gadget \|.*\n(?:\|.*\n)+/m;

/** By column, then by gadget. */
export function readTable() {
  const [[, ...columns], , ...rows] = TABLE.exec(readFileSync(PATH, "utf8"))[0]
    .trim()
    .split("\n")
    .map((line) => line.slice(2, -2).split(" | "));
  return Object.fromEntries(
    columns.map((column, index) => [column, Object.fromEntries(rows.map((row) => [row[0], row[index + 1]]))]),
  );
}

export function writeColumn(column, verdicts) {
  const table = { ...readTable(), [column]: verdicts };
  const line = (cells) => `| ${cells.join(" | ")} |\n`;
  const columns = Object.keys(table);
  const rows = Object.keys(verdicts).map((gadget) =>
    line([gadget, ...columns.map((name) => table[name][gadget] ?? "not run")]),
  );
  const text = `${line(["Gadget", ...columns])}|${"---|".repeat(columns.length + 1)}\n${rows.join("")}`;
  writeFileSync(
    PATH,
    readFileSync(PATH, "utf8").replace(TABLE, () => text),
  );
}
