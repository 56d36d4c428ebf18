// Writes trace-gc's table of tested builds from the rows that test/support/runtime-table.ts has recorded.
// Usage: write-runtime-table ROWS
import { readFileSync, writeFileSync } from "node:fs";

interface Row {
  runtime: string;
  build: string;
  variant: string;
  source: string;
  events: number;
  fields: string[];
}

const PAGE = "gadgets/trace-gc/builds.md";
const RUNTIMES = ["JVM", "Python", "Go", "Node", ".NET"];
/** The fields that some builds cannot give, with their columns' titles. */
const COLUMNS = {
  cause: "Cause",
  heapAfterBytes: "Heap sizes",
  heapMaxBytes: "Heap limit",
  timeToSafepointNs: "Time to safepoint",
  trigger: "Trigger",
};

const INTRODUCTION = `<!-- Written by \`make test-runtimes\`. -->
# The builds that trace-gc is tested on

Each row has passed a comparison with the runtime's own figures, on x86-64. [trace-gc](README.md) links to a page for each runtime, which
says what is compared. "Some" means that only some of the variants give the field. Other builds work in the same way if they
have the same functions, since nothing depends on who made a build.
`;

function line(cells: string[]): string {
  return `| ${cells.join(" | ")} |\n`;
}

function cellFor(field: string, rows: Row[]): string {
  const giving = rows.filter(({ fields }) => fields.includes(field)).length;
  return giving === rows.length ? "Yes" : giving > 0 ? "Some" : "No";
}

function tableOf(rows: Row[]): string {
  const columns = Object.entries(COLUMNS).filter(([field]) => cellFor(field, rows) !== "No");
  const titles = ["Build", "`source`", "Variants", ...columns.map(([, title]) => title)];
  const lines = [...Map.groupBy(rows, ({ build, source }) => `${build} | \`${source}\``)]
    .sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }))
    .map(([start, own]) =>
      line([
        start,
        [...new Set(own.map(({ variant }) => variant))].join("; "),
        ...columns.map(([field]) => cellFor(field, own)),
      ]),
    );
  return `${line(titles)}|${"---|".repeat(titles.length)}\n${lines.join("")}`;
}

const all = readFileSync(process.argv[2] ?? "", "utf8")
  .trim()
  .split("\n")
  .map((text) => JSON.parse(text) as Row);
const sections = RUNTIMES.map((runtime) => {
  const rows = all.filter((row) => row.runtime === runtime);
  if (rows.length === 0) throw new Error(`no build of ${runtime} has passed`);
  console.log(`${runtime}: ${rows.length} runs, ${rows.reduce((sum, { events }) => sum + events, 0)} events`);
  return `\n## ${runtime}\n\n${tableOf(rows)}`;
});
writeFileSync(PAGE, INTRODUCTION + sections.join(""));
console.log(`Wrote ${PAGE}.`);
