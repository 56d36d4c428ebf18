import type { EventRecord, ListingRecord, SummaryRecord, TraceRecord } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { Series } from "../../stream/summaries.ts";
import { chosenColumns, defaultColumns } from "./columns.ts";
import { printable, say } from "./messages.ts";
import { describeOrigin, listingLines, lostLine, noticeLine } from "./record-text.ts";
import { summaryLines } from "./summary-text.ts";
import { Table } from "./table.ts";

function writeLines(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

/** Writes records for people: events as a table, and notices to stderr. */
export class TextWriter {
  readonly #style: { wide: boolean; verbose: boolean };
  readonly #listedTracepoints = new Set<string>();
  readonly #summaryTables: ReadonlyMap<string, Series["table"]>;
  #hasEvents = true;
  #table: Table | undefined;
  #mentionedHidden = false;
  #lastSummary: SummaryRecord | undefined;
  #lastListedOrigin = "";

  constructor(
    style: { wide: boolean; verbose: boolean },
    summaryTables: ReadonlyMap<string, Series["table"]>,
  ) {
    this.#summaryTables = summaryTables;
    this.#style = style;
  }

  useSchema(schema: EventSchema, paths: string[] | undefined, inPods: boolean): void {
    this.#hasEvents = schema.fields.length > 0;
    const columns = paths
      ? chosenColumns(schema, paths)
      : defaultColumns(schema, { wide: this.#style.wide, inPods });
    const below = paths ? [] : schema.fields.filter(({ show }) => show === "below").map(({ name }) => name);
    this.#table = new Table(columns, below);
  }

  /** Fitting the table to a whole replay first saves repeating the header as columns widen. */
  measure(records: TraceRecord[]): void {
    this.#table?.measure(records.filter((record) => record.type === "event"));
  }

  write(records: TraceRecord[]): void {
    const events: EventRecord[] = [];
    for (const record of records) {
      if (record.type === "event") {
        events.push(record);
        continue;
      }
      this.#writeRows(events.splice(0));
      if (record.type === "lost") writeLines([lostLine(record, this.#hasEvents)]);
      else if (record.type === "listing") this.#writeListing(record);
      else if (record.type === "summary") {
        writeLines(summaryLines(record, this.#lastSummary, this.#summaryTables.get(record.data.label)));
        this.#lastSummary = record;
      } else if (record.gadget !== "tplist" || record.data.reason !== "Ready") say(noticeLine(record));
    }
    this.#writeRows(events);
  }

  #writeListing(record: ListingRecord): void {
    const lines = listingLines(record.data, this.#style.verbose);
    if (record.data.kind === "tracepoint" || record.data.kind === "probe") {
      // Most nodes have the same ones.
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
