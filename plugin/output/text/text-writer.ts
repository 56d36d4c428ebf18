import { printable } from "../../../stream/escapes.ts";
import type { EventRecord, ListingRecord, SummaryRecord, TraceRecord } from "../../../stream/records.ts";
import type { EventSchema } from "../../../stream/schema.ts";
import { hasStack } from "../../../stream/summaries.ts";
import { showLive } from "../../terminal/live-view.ts";
import { say } from "../../terminal/messages.ts";
import { screen } from "../../terminal/screen.ts";
import { describeOrigin, listingLines, lostLine, noticeLine } from "../common/record-text.ts";
import type { RecordWriter } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { chosenColumns, defaultColumns } from "./columns.ts";
import { StackView } from "./stack-view.ts";
import { summaryLines } from "./summary-text.ts";
import { Table } from "./table.ts";

function writeLines(lines: string[]): void {
  screen.above(() => process.stdout.write(lines.map((line) => `${printable(line)}\n`).join("")));
}

/** Writes `-o table` and `-o wide`. Results and losses go to stdout, and notices go to stderr. */
export class TextWriter implements RecordWriter {
  readonly #style: { wide: boolean; verbose: boolean };
  readonly #listedTracepoints = new Set<string>();
  readonly #facts: TraceFacts;
  #table: Table | undefined;
  #stacks: StackView | undefined;
  #mentionedHidden = false;
  #lastSummary: SummaryRecord | undefined;
  #lastListedOrigin = "";
  /** True if each interval's table of totals replaces the previous table on the screen, as in top(1). */
  #refreshes = false;
  /** The lines of the table of totals that is on the screen now. */
  #topLines: string[] = [];

  constructor(style: { wide: boolean; verbose: boolean }, facts: TraceFacts) {
    this.#facts = facts;
    this.#style = style;
  }

  useSchema(schema: EventSchema, paths: string[] | undefined, inPods: boolean): void {
    const columns = paths
      ? chosenColumns(schema, paths)
      : defaultColumns(schema, { wide: this.#style.wide, inPods });
    const below = paths ? [] : schema.fields.filter(({ show }) => show === "below").map(({ name }) => name);
    this.#table = new Table(columns, below);
  }

  /** Sizes the columns for a whole replay at once, so that the header need not be repeated as they widen. */
  measure(records: TraceRecord[]): void {
    this.#table?.measure(records.filter((record) => record.type === "event"));
  }

  write(records: TraceRecord[]): void {
    const events: EventRecord[] = [];
    for (const record of records) {
      if (record.type !== "summary" || record.time !== this.#lastSummary?.time) this.#showStacks();
      if (record.type === "event") {
        events.push(record);
        continue;
      }
      this.#writeRows(events.splice(0));
      if (record.type === "lost") writeLines([lostLine(record, this.#facts)]);
      else if (record.type === "listing") this.#writeListing(record);
      else if (record.type === "summary") this.#writeSummary(record);
      // A listing is complete by the time that it is ready, so "Ready" would tell the user nothing.
      else if (this.#facts.engine !== "listing" || record.data.reason !== "Ready") say(noticeLine(record));
    }
    this.#writeRows(events);
    this.#showStacks();
  }

  goLive(): void {
    this.#refreshes = !this.#style.wide && screen.isAvailable;
    if (this.#stacks?.staysInPlace) showLive(this.#stacks.liveLines());
  }

  /** Prints the last table of totals in full, since the screen may have had room for only a part of it. */
  end(): void {
    screen.draw([]);
    writeLines(this.#stacks?.finalLines() ?? this.#topLines);
  }

  /** Shows the interval whose stacks have been added since the last call, if there is one. */
  #showStacks(): void {
    if (!this.#stacks?.endInterval()) return;
    if (!this.#stacks.staysInPlace) writeLines(this.#stacks.intervalLines());
    else if (this.#refreshes) showLive(this.#stacks.liveLines());
  }

  #writeSummary(record: SummaryRecord): void {
    const table = this.#facts.tables.get(record.data.label);
    const previous = this.#lastSummary;
    this.#lastSummary = record;
    const { data } = record;
    if (
      table &&
      "expressions" in data &&
      "rows" in data &&
      hasStack({ expressions: data.expressions, table })
    ) {
      this.#stacks ??= new StackView({ wide: this.#style.wide, amongEvents: this.#table !== undefined });
      return this.#stacks.add(
        { ...record, data },
        { table, top: 0, cumulative: false, ...this.#facts.stackView },
      );
    }
    const lines = summaryLines(record, previous, table);
    const isSameInterval = record.time === previous?.time;
    if (!this.#refreshes || !table || this.#table) return writeLines(lines);
    this.#topLines = [...(isSameInterval ? this.#topLines : []), ...lines];
    showLive(this.#topLines.map(printable));
  }

  #writeListing(record: ListingRecord): void {
    const lines = listingLines(record.data, this.#style.verbose);
    if (record.data.kind === "tracepoint" || record.data.kind === "probe") {
      // Most nodes have the same kernel probes, so each probe is printed only once.
      if (!this.#listedTracepoints.has(lines.join())) writeLines(lines);
      this.#listedTracepoints.add(lines.join());
      return;
    }
    const origin = describeOrigin(record);
    writeLines(origin === this.#lastListedOrigin ? lines : [`# ${origin}`, ...lines]);
    this.#lastListedOrigin = origin;
  }

  #writeRows(events: EventRecord[]): void {
    const table = this.#table;
    if (!table || events.length === 0) return;
    const fits = !this.#style.wide && process.stdout.isTTY && process.stdout.columns > 0;
    const text = table.render(events, fits ? process.stdout.columns : undefined);
    if (table.hidden.length > 0 && !this.#mentionedHidden) {
      this.#mentionedHidden = true;
      say(`No room for ${table.hidden.join(", ")}; see -o wide or --fields.`);
    }
    process.stdout.write(text);
  }
}
