// Lays out the sections of the `gc` view for a given width, which is infinite in a pipe.
import { styleText } from "node:util";
import { shorten, widthOf } from "../../terminal/text-width.ts";
import { adviceFor } from "./advice.ts";
import { breakdownTable, type FigureTable, pausedShare, pauseTable } from "./gc-figures.ts";
import type { Period } from "./gc-history.ts";

const BARS = "▁▂▃▄▅▆▇█";
const TREND_WIDTH = { min: 5, wanted: 7, max: 20 };
const MIN_NAME_WIDTH = 16;
const MIN_CAUSE_WIDTH = 22;
/** In a terminal narrower than this, the namespace and some columns are left out. */
const NARROW_WIDTH = 100;
const FIGURE_WIDTH = 7;
/** A section needs room for a blank line, its heading, one row and the line that says what was cut. */
const MIN_SECTION_LINES = 4;

/** Draws values as a row of bars. The scale starts at zero, so that a steady heap looks steady. */
function sparkline(values: number[], width: number): string {
  const step = Math.max(1, values.length / width);
  const shown = Array.from(
    { length: Math.min(width, values.length) },
    (_, index) => values[Math.min(values.length, Math.round((index + 1) * step)) - 1] ?? 0,
  );
  const highest = Math.max(1, ...shown);
  return shown.map((value) => BARS[Math.min(7, Math.floor((8 * value) / highest))]).join("");
}

/** Lines up a table's names and figures, and leaves about `reserved` cells for a last column. The heading comes first. */
function alignFigures(
  title: string,
  { columns, rows }: FigureTable,
  width: number,
  reserved: number,
): string[] {
  const titles = columns.flatMap((column) => (column.isText ? [] : column.title));
  const widths = titles.map((text) => Math.max(FIGURE_WIDTH, text.length));
  const names = rows.map(({ period }) =>
    width < NARROW_WIDTH ? period.name.replace(/^[^/]*\//, "") : period.name,
  );
  const room = widths.reduce((left, each) => left - each - 1, width - reserved - 1);
  const nameWidth = Math.max(MIN_NAME_WIDTH, Math.min(room, Math.max(...names.map(widthOf))));
  const line = (name: string, cells: string[]): string => {
    const cut = shorten(name, nameWidth);
    const figures = widths.map((each, index) => (cells[index] ?? "").padStart(each));
    return [cut + " ".repeat(nameWidth - widthOf(cut)), ...figures].join(" ");
  };
  return [line(title, titles), ...rows.map(({ cells }, index) => line(names[index] ?? "", cells))];
}

export function pauseLines(periods: Period[], width: number): string[] {
  const hasLimits = periods.some(({ heap }) => heap.maxBytes !== undefined);
  const table = pauseTable(
    periods,
    width < NARROW_WIDTH ? ["LANG", "PAUSES", ...(hasLimits ? ["P50"] : [])] : [],
  );
  const [heading = "", ...lines] = alignFigures("CONTAINER", table, width, TREND_WIDTH.wanted);
  const trendWidth = Math.min(TREND_WIDTH.max, width - heading.length - 1);
  const withTrend = (line: string, trend: string): string =>
    trendWidth < TREND_WIDTH.min ? line : `${line} ${trend}`.trimEnd();
  // styleText adds no colours in a pipe, or when NO_COLOR is set.
  return [
    styleText("bold", withTrend(heading, "TREND")),
    ...periods.map((period, index) => {
      const sizes = period.moments().flatMap(({ heap }) => heap?.afterBytes ?? []);
      const text = withTrend(lines[index] ?? "", sparkline(sizes, Math.max(0, trendWidth)));
      const share = pausedShare(period.tally, period.spanMs);
      return share < 0.05 ? text : styleText(share < 0.2 ? "yellow" : "red", text);
    }),
  ];
}

/** Returns no lines if no event says where its time went. */
export function breakdownLines(periods: Period[], width: number): string[] {
  const table = breakdownTable(periods);
  if (table.rows.length === 0) return [];
  const last = table.columns.at(-1);
  const [heading = "", ...lines] = alignFigures(
    "PAUSE TIME OF",
    table,
    width,
    last?.isText ? MIN_CAUSE_WIDTH : 0,
  );
  const room = width - heading.length - 2;
  const withCause = (line: string, cause = ""): string =>
    last?.isText && room >= last.title.length ? `${line}  ${shorten(cause, room)}` : line;
  return [
    "",
    styleText("bold", withCause(heading, last?.title)),
    ...table.rows.map(({ cells }, index) => withCause(lines[index] ?? "", cells.at(-1))),
  ];
}

/** Breaks text at spaces, and indents every line but the first. */
function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const joined = `${lines.at(-1)} ${word}`;
    if (lines.length === 0) lines.push(word);
    else if (widthOf(joined) <= width) lines[lines.length - 1] = joined;
    else lines.push(`  ${word}`);
  }
  return lines;
}

/** Returns no lines if there is no advice. */
export function adviceLines(periods: Period[], width: number): string[] {
  const lines = periods.flatMap((period) =>
    adviceFor(period).flatMap(({ observed, remedy }) => wrap(`${period.name}: ${observed} ${remedy}`, width)),
  );
  return lines.length > 0 ? ["", styleText("bold", "ADVICE"), ...lines] : [];
}

/**
 * Joins sections within a number of lines. Each gets an equal part, and what a short one leaves goes to the others,
 * so that a long table does not push the advice off the screen. If the parts would be too small, only the first is kept.
 */
export function fitSections(sections: string[][], height: number): string[] {
  const present = sections.filter((lines) => lines.length > 0);
  let allowed = height;
  const needed = (): number => present.reduce((sum, lines) => sum + Math.min(allowed, lines.length), 0);
  while (allowed >= MIN_SECTION_LINES && needed() > height) allowed--;
  if (allowed < MIN_SECTION_LINES) return present[0] ?? [];
  return present.flatMap((lines) =>
    lines.length <= allowed
      ? lines
      : [...lines.slice(0, allowed - 1), `… no room for ${lines.length - allowed + 1} more lines`],
  );
}
