// The `gc` command and `-o gc` show one row for each container. The table is redrawn in a terminal, and printed again
// at intervals in a pipe.
import type { TraceRecord } from "../../../stream/records.ts";
import { showLive } from "../../terminal/live-view.ts";
import { say } from "../../terminal/messages.ts";
import { screen } from "../../terminal/screen.ts";
import { misfit, type RecordWriter, type Shape, sayNoticeOrLoss } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { describeHistory } from "./gc-figures.ts";
import { GcHistory, hasCollections, RECENT_SECONDS } from "./gc-history.ts";
import { adviceLines, breakdownLines, fitSections, pauseLines } from "./gc-text.ts";

const REDRAW_MS = 1000;
const PIPED_INTERVAL_SECONDS = 5;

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
    const periods = this.#history.periods();
    if (periods.length === 0) return say("No collections were seen.");
    const width = screen.isAvailable ? process.stdout.columns : Infinity;
    const lines = [pauseLines, breakdownLines, adviceLines].flatMap((section) => section(periods, width));
    process.stdout.write(`${[`In all: ${describeHistory(this.#history)}`, ...lines].join("\n")}\n`);
  }

  #redraw(): void {
    const periods = this.#history.periods(RECENT_SECONDS);
    if (periods.length === 0) return showLive(["No collections yet."]);
    const { columns, rows } = process.stdout;
    const sections = [pauseLines, breakdownLines, adviceLines].map((section) => section(periods, columns));
    // The title and the cursor each take a line.
    showLive([
      `Pauses in the last ${RECENT_SECONDS}s. Ctrl-C gives the totals.`,
      ...fitSections(sections, rows - 2),
    ]);
  }

  /** Five seconds are too little to give advice on, so in a pipe it comes only with the totals. */
  #printInterval(): void {
    const periods = this.#history.periods(PIPED_INTERVAL_SECONDS);
    if (periods.length === 0) return;
    const title = `${new Date().toTimeString().slice(0, 8)}, the last ${PIPED_INTERVAL_SECONDS}s:`;
    const lines = [pauseLines, breakdownLines].flatMap((section) => section(periods, Infinity));
    process.stdout.write(`${[title, ...lines].join("\n")}\n\n`);
  }
}
