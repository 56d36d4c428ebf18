import type { EventRecord } from "../../../stream/records.ts";
import { shorten, widthOf } from "../../terminal/text-width.ts";
import { formatValue } from "../common/values.ts";
import { type Column, isEssential, isMinor } from "./columns.ts";

const GAP = "  ";
/** Columns widen only up to this, so that one long value does not pad every later row. */
const MAX_PADDED_WIDTH = 64;

/**
 * Returns a width for each column so that a row fits the line, with 0 for a hidden column. Columns are dropped by
 * rank until the others fit when cut. Any room that is left is then shared among the cut columns.
 */
export function fitWidths(
  columns: readonly Column[],
  wanted: readonly number[],
  lineWidth: number,
): number[] {
  const least = columns.map((column, index) => {
    const width = wanted[index] ?? 0;
    return Math.min(width, Math.max(column.title.length, column.minWidth ?? width));
  });
  const totalOf = (widths: readonly number[]): number =>
    widths.reduce((sum, width, index) => sum + (least[index] ? width + GAP.length : 0), -GAP.length);
  const total = (): number => totalOf(least);
  // The last column's values may be of any length, so no column is dropped just to keep the last one whole.
  const uncut = wanted.with(-1, least.at(-1) ?? 0);
  for (const column of columns.filter((it) => !isEssential(it)).sort((a, b) => a.rank - b.rank)) {
    if (totalOf(isMinor(column) ? uncut : least) > lineWidth) least[columns.indexOf(column)] = 0;
  }
  for (let grew = true; grew; ) {
    grew = false;
    for (const [index, width] of least.entries()) {
      if (width === 0 || width >= (wanted[index] ?? 0) || total() >= lineWidth) continue;
      least[index] = width + 1;
      grew = true;
    }
  }
  return least;
}

/** A table whose rows arrive over time. Each column widens to fit its values, and never narrows again. */
export class Table {
  readonly #columns: readonly Column[];
  readonly #below: readonly string[];
  readonly #wanted: number[];
  #header: string | undefined;
  /** The titles of the columns that did not fit. */
  hidden: string[] = [];

  /** `below` names the list fields, such as stacks, whose elements are printed on their own lines under the row. */
  constructor(columns: readonly Column[], below: readonly string[] = []) {
    this.#below = below;
    this.#columns = columns;
    this.#wanted = columns.map(({ title, width }) => Math.max(title.length, width));
  }

  /** Widens the columns for these events, and returns their cells. */
  measure(events: readonly EventRecord[]): string[][] {
    const last = this.#columns.length - 1;
    const rows = events.map((event) => this.#columns.map((column) => column.text(event)));
    for (const row of rows) {
      for (const [index, cell] of row.entries()) {
        const width = index === last ? widthOf(cell) : Math.min(widthOf(cell), MAX_PADDED_WIDTH);
        if (width > (this.#wanted[index] ?? 0)) this.#wanted[index] = width;
      }
    }
    return rows;
  }

  /**
   * With a `lineWidth`, rows are cut to fit it, and the header is repeated whenever it changes. Without one, as in
   * a pipe, nothing is cut and the header is printed once.
   */
  render(events: readonly EventRecord[], lineWidth: number | undefined): string {
    const last = this.#columns.length - 1;
    const rows = this.measure(events);
    const widths = lineWidth === undefined ? this.#wanted : fitWidths(this.#columns, this.#wanted, lineWidth);
    const line = (cells: string[]): string => {
      let text = "";
      for (const [index, whole] of cells.entries()) {
        const width = widths[index] ?? 0;
        if (width === 0) continue;
        const cell = lineWidth === undefined ? whole : shorten(whole, width);
        const alignRight = this.#columns[index]?.alignRight;
        const padding = index === last && !alignRight ? "" : " ".repeat(Math.max(0, width - widthOf(cell)));
        text += (text && GAP) + (alignRight ? padding + cell : cell + padding);
      }
      return `${text}\n`;
    };
    const header = line(this.#columns.map(({ title }) => title));
    const showHeader = this.#header === undefined || (lineWidth !== undefined && header !== this.#header);
    this.#header = header;
    this.hidden = this.#columns.filter((_, index) => widths[index] === 0).map(({ title }) => title);
    return (
      (showHeader ? header : "") +
      rows.map((row, index) => line(row) + this.#linesBelow(events[index])).join("")
    );
  }

  #linesBelow(event: EventRecord | undefined): string {
    const lines = this.#below.flatMap((name) => event?.data[name] ?? []);
    return lines.map((text) => `        ${formatValue(text)}\n`).join("");
  }
}
