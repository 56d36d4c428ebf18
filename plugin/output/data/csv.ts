// `-o csv` writes exact values, with one row for each event, each row of a summary, or each bucket of a histogram.
import { stringify } from "csv-stringify/sync";
import { TraceError } from "../../../base/error.ts";
import { printable } from "../../../stream/escapes.ts";
import type { SummaryRecord, TraceRecord } from "../../../stream/records.ts";
import type { EventSchema } from "../../../stream/schema.ts";
import type { Series } from "../../../stream/summaries.ts";
import { pathReader, SHORT_NAMES } from "../common/field-paths.ts";
import { type RecordWriter, type Shape, sayNoticeOrLoss } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";

type Row = [column: string, value: unknown][];

const POD_PATHS = ["k8s.node", "k8s.namespace", "k8s.podName", "k8s.containerName"];
const PROCESS_PATHS = ["proc.pid", "proc.tid", "proc.uid", "proc.comm"];

/**
 * Text that starts like a formula gets a leading quote, because a spreadsheet would otherwise run it. The escapes are
 * the full-width forms of the four signs.
 */
function cellOf(value: unknown): string {
  if (value === null || value === undefined) return "";
  const text = printable(typeof value === "string" ? value : JSON.stringify(value));
  return /^\s*[-=+@\uff1d\uff0b\uff0d\uff20]/.test(text) && !/^-\d+$/.test(text) ? `'${text}` : text;
}

function summaryRows(record: SummaryRecord, table: Series["table"]): Row[] {
  const { time, data } = record;
  const own = "expressions" in data && table ? data.expressions : [];
  const origin = Object.entries(SHORT_NAMES)
    .filter(([name, path]) => POD_PATHS.includes(path) && !own.includes(name))
    .map(([name, path]): Row[number] => [name, pathReader(path)(record)]);
  const start: Row = [["time", time], ["label", data.label], ...origin];
  const rows = "rows" in data ? data.rows : undefined;
  if (table && rows) {
    return rows.map((row) => [
      ...start,
      ...own.map((name, index): Row[number] => [name, row.key[index]]),
      ["count", row.count],
      ...Object.entries(row.sums ?? {}),
      ...Object.entries(("labels" in row && row.labels) || {}),
    ]);
  }
  // Counts and histograms share one set of columns, because one trace may have both.
  const row = (
    key: unknown[] | undefined,
    count: unknown,
    { min, max }: { min?: unknown; max?: unknown } = {},
  ): Row => [
    ...start,
    ["key", key && key.length < 2 ? key[0] : key],
    ["min", min],
    ["max", max],
    ["count", count],
  ];
  const buckets = ("buckets" in data && data.buckets) || [];
  const labels = "labels" in data && data.labels ? Object.values(data.labels) : undefined;
  return [
    ...(rows ?? []).map((it) => row(it.key, "value" in it ? it.value : it.count)),
    ...buckets.map((bucket) => row("key" in data ? data.key : labels, bucket.count, bucket)),
  ];
}

export class CsvWriter implements RecordWriter {
  readonly #facts: TraceFacts;
  #columns: [name: string, read: (record: object) => unknown][] = [];
  #header = "";

  constructor(facts: TraceFacts) {
    this.#facts = facts;
  }

  accept({ isListing }: Shape): void {
    if (isListing) throw new TraceError("invalid", "a listing has no columns for -o csv; use -o json");
  }

  useSchema({ fields }: EventSchema, chosen: string[] | undefined, inPods: boolean): void {
    const paths = chosen ?? [
      "time",
      ...(inPods ? POD_PATHS : []),
      ...PROCESS_PATHS,
      ...fields.map(({ name }) => `data.${name}`),
    ];
    const nameOf = (path: string): string => {
      const short = Object.keys(SHORT_NAMES).find((name) => SHORT_NAMES[name] === path);
      return short && !paths.includes(`data.${short}`) ? short : path.replace(/^data\./, "");
    };
    this.#columns = paths.map((path) => [nameOf(path), pathReader(path)]);
  }

  write(records: TraceRecord[]): void {
    const lines: string[][] = [];
    for (const row of records.flatMap((record) => this.#rowsOf(record))) {
      const header = row.map(([name]) => name);
      if (header.join() !== this.#header) lines.push(header.map(cellOf));
      this.#header = header.join();
      lines.push(row.map(([, value]) => cellOf(value)));
    }
    // Cells with a semicolon are quoted, because some spreadsheets also split cells there.
    process.stdout.write(stringify(lines, { quoted_match: ";" }));
  }

  #rowsOf(record: TraceRecord): Row[] {
    if (record.type === "event") return [this.#columns.map(([name, read]) => [name, read(record)])];
    if (record.type === "summary") return summaryRows(record, this.#facts.tables.get(record.data.label));
    sayNoticeOrLoss(record, this.#facts);
    return [];
  }
}
