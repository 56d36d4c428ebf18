// The `gc` command and `-o gc` show one row for each container. The table is redrawn in a terminal, and printed again
// at intervals in a pipe.
import { styleText } from "node:util";
import type { TraceRecord } from "../../../stream/records.ts";
import { showLive } from "../../terminal/live-view.ts";
import { say } from "../../terminal/messages.ts";
import { screen } from "../../terminal/screen.ts";
import { shorten, widthOf } from "../../terminal/text-width.ts";
import { misfit, type RecordWriter, type Shape, sayNoticeOrLoss } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { describeHistory, FIGURE_TITLES, figuresOf, heapTrend, pausedShare, spanMsOf } from "./gc-figures.ts";
import { GcHistory, hasCollections, RECENT_SECONDS } from "./gc-history.ts";

const REDRAW_MS = 1000;
const PIPED_INTERVAL_SECONDS = 5;
const BARS = "▁▂▃▄▅▆▇█";
const MAX_TREND_WIDTH = 20;
const MIN_NAME_WIDTH = 16;
/** In a terminal narrower than this, the namespace and the first two columns are left out. */
const NARROW_WIDTH = 100;
const FIGURE_WIDTH = 7;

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

interface Row {
  name: string;
  cells: string[];
  trend: number[];
  share: number;
}

function layOut(given: Row[], width = Number.POSITIVE_INFINITY): string[] {
  const isNarrow = width < NARROW_WIDTH;
  const titles = ["LANG", ...FIGURE_TITLES].slice(isNarrow ? 2 : 0);
  const rows = isNarrow
    ? given.map((row) => ({ ...row, name: row.name.replace(/^[^/]*\//, ""), cells: row.cells.slice(2) }))
    : given;
  const fixedWidth = titles.length * (FIGURE_WIDTH + 1);
  const wanted = Math.max(MIN_NAME_WIDTH, ...rows.map(({ name }) => widthOf(name)));
  const nameWidth = Math.min(wanted, Math.max(MIN_NAME_WIDTH, width - fixedWidth - 8));
  const trendWidth = Math.min(MAX_TREND_WIDTH, width - fixedWidth - nameWidth - 1);
  const line = (name: string, cells: string[], trend: string): string => {
    const cut = shorten(name, nameWidth);
    const figures = cells.map((cell) => cell.padStart(FIGURE_WIDTH)).join(" ");
    return `${cut}${" ".repeat(nameWidth - widthOf(cut))} ${figures} ${trendWidth < 5 ? "" : trend}`.trimEnd();
  };
  // styleText adds no colours in a pipe, or when NO_COLOR is set.
  return [
    styleText("bold", line("CONTAINER", titles, "TREND")),
    ...rows.map(({ name, cells, trend, share }) => {
      const text = line(name, cells, sparkline(trend, Math.max(0, trendWidth)));
      return share < 0.05 ? text : styleText(share < 0.2 ? "yellow" : "red", text);
    }),
  ];
}

export class GcView implements RecordWriter {
  readonly #facts: TraceFacts;
  readonly #history: GcHistory;
  #timer: NodeJS.Timeout | undefined;

  constructor(facts: TraceFacts) {
    this.#facts = facts;
    this.#history = new GcHistory(facts);
  }

  accept(shape: Shape): void {
    if (!hasCollections(shape)) throw misfit("gc", "a gadget with collections, such as trace-gc", shape);
  }

  write(records: TraceRecord[]): void {
    for (const record of records) {
      this.#history.add(record);
      sayNoticeOrLoss(record, this.#facts);
    }
  }

  goLive(): void {
    this.#history.goLive();
    const show = screen.isAvailable ? () => this.#redraw() : () => this.#printInterval();
    this.#timer ??= setInterval(show, screen.isAvailable ? REDRAW_MS : 1000 * PIPED_INTERVAL_SECONDS).unref();
  }

  end(): void {
    clearInterval(this.#timer);
    screen.draw([]);
    const rows = this.#rows();
    if (rows.length === 0) return say("No collections were seen.");
    const lines = layOut(rows, screen.isAvailable ? process.stdout.columns : undefined);
    process.stdout.write(`${[`In all: ${describeHistory(this.#history)}`, ...lines].join("\n")}\n`);
  }

  #redraw(): void {
    const rows = this.#rows(RECENT_SECONDS);
    const title = `Pauses in the last ${RECENT_SECONDS}s. Ctrl-C gives the totals.`;
    showLive(rows.length > 0 ? [title, ...layOut(rows, process.stdout.columns)] : ["No collections yet."]);
  }

  #printInterval(): void {
    const rows = this.#rows(PIPED_INTERVAL_SECONDS);
    const title = `${new Date().toTimeString().slice(0, 8)}, the last ${PIPED_INTERVAL_SECONDS}s:`;
    if (rows.length > 0) process.stdout.write(`${[title, ...layOut(rows)].join("\n")}\n\n`);
  }

  /** Returns the rows for the last `seconds`, or for the whole trace if no number is given. */
  #rows(seconds?: number): Row[] {
    const { startMs, endMs } = this.#history;
    const fromMs = Math.max(startMs, seconds ? 1000 * Math.ceil(endMs / 1000 - seconds) : 0);
    const spanMs = seconds ? Math.max(1, endMs - fromMs) : spanMsOf(this.#history);
    const rows = this.#history.runtimes().map((runtime) => {
      const tally = seconds ? runtime.since(fromMs) : runtime.total;
      const cells = [runtime.language, ...figuresOf(runtime, tally, spanMs)];
      return { name: runtime.name, cells, trend: heapTrend(runtime), share: pausedShare(tally, spanMs) };
    });
    return rows.sort((a, b) => b.share - a.share);
  }
}
