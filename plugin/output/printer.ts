import type { Manifest } from "../../catalogue/manifest.ts";
import type { Frame } from "../../stream/frames.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import type { EventRecord, LostRecord, NoticeRecord, Origin, TraceRecord } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { OutputFlags } from "../flags.ts";
import { chosenColumns, defaultColumns } from "./columns.ts";
import { checkFormat, safeYaml } from "./documents.ts";
import { pickPaths, resolveFields } from "./field-paths.ts";
import { printable, safeJson, say } from "./messages.ts";
import { Table } from "./table.ts";

const FORMATS = ["table", "wide", "json", "yaml"] as const;
/** A longer replay is sorted in pieces of this many records. */
const MAX_SORTED_RECORDS = 200_000;

const LOSS_ADVICE = {
  kernel: "the kernel's buffer was full; narrow the trace or raise its buffer size",
  agent: "the agent could not keep them",
  gateway: "the gateway could not pass them on",
};

export function describeOrigin({ k8s, host }: Origin): string {
  if (k8s?.podName)
    return `${k8s.namespace}/${k8s.podName}${k8s.containerName ? ` [${k8s.containerName}]` : ""}`;
  const node = (k8s ?? host)?.node;
  return node ? `node ${node}` : "";
}

function lostLine(record: LostRecord): string {
  const { count, where } = record.data;
  const origin = describeOrigin(record);
  return `${printable(`lost ${count} event${count === 1 ? "" : "s"}${origin && ` on ${origin}`}: ${LOSS_ADVICE[where]}`)}\n`;
}

function noticeLine(record: NoticeRecord): string {
  const origin = describeOrigin(record);
  return `${origin && `${origin}: `}${record.data.message}`;
}

/** Prints a stream's records to stdout. The replay of several nodes is put in order of time first. */
export class Printer {
  readonly #format: (typeof FORMATS)[number];
  readonly #fields: string | undefined;
  readonly #reader = new RecordReader();
  #paths: string[] | undefined;
  #table: { gadget: string; table: Table } | undefined;
  #replay: TraceRecord[] | undefined = [];
  #mentionedHidden = false;
  events = 0;

  constructor(flags: OutputFlags) {
    this.#format = checkFormat(flags.output ?? "table", FORMATS);
    this.#fields = flags.fields;
  }

  /** Refuses a wrong `--fields` now, rather than at the first event. */
  checkFields({ fields }: Manifest): void {
    if (this.#fields !== undefined) resolveFields(this.#fields, Object.keys(fields));
  }

  print(frame: Frame): void {
    if (frame.kind === "schema") this.#useSchema(frame.schema, frame.node !== "");
    const records = this.#reader.read(frame);
    if (!this.#replay) this.#write(records);
    else {
      for (const record of records) this.#replay.push(record);
      if (frame.kind === "live" || this.#replay.length >= MAX_SORTED_RECORDS) this.flush();
      if (frame.kind === "live") this.#replay = undefined;
    }
  }

  /** Prints what is held for sorting. */
  flush(): void {
    const records =
      this.#replay?.splice(0).sort((a, b) => (a.time < b.time ? -1 : Number(a.time > b.time))) ?? [];
    // Fitting the table to the whole replay first saves repeating the header as columns widen.
    if (this.#isTable) this.#table?.table.measure(records.filter((record) => record.type === "event"));
    for (let start = 0; start < records.length; start += 5000)
      this.#write(records.slice(start, start + 5000));
  }

  get #isTable(): boolean {
    return this.#format === "table" || this.#format === "wide";
  }

  #useSchema(schema: EventSchema, inPods: boolean): void {
    if (this.#table?.gadget === schema.gadget) return;
    if (this.#table) this.flush();
    this.#paths =
      this.#fields === undefined
        ? undefined
        : resolveFields(
            this.#fields,
            schema.fields.map(({ name }) => name),
          );
    const columns = this.#paths
      ? chosenColumns(schema, this.#paths)
      : defaultColumns(schema, { wide: this.#format === "wide", inPods });
    this.#table = { gadget: schema.gadget, table: new Table(columns) };
  }

  #write(records: TraceRecord[]): void {
    for (const record of records) if (record.type === "event") this.events++;
    if (records.length === 0) return;
    if (this.#isTable) {
      this.#writeTable(records);
      return;
    }
    const paths = this.#paths;
    const documents = records.map((record) =>
      paths && record.type === "event" ? pickPaths(record, paths) : record,
    );
    const texts = documents.map((document) =>
      this.#format === "json" ? `${safeJson(document)}\n` : `---\n${safeYaml(document)}`,
    );
    process.stdout.write(texts.join(""));
  }

  #writeTable(records: TraceRecord[]): void {
    const events: EventRecord[] = [];
    for (const record of records) {
      if (record.type === "event") {
        events.push(record);
        continue;
      }
      this.#writeRows(events.splice(0));
      if (record.type === "lost") process.stdout.write(lostLine(record));
      else say(noticeLine(record));
    }
    this.#writeRows(events);
  }

  #writeRows(events: EventRecord[]): void {
    const table = this.#table?.table;
    if (!table || events.length === 0) return;
    const fits = this.#format === "table" && process.stdout.isTTY && process.stdout.columns > 0;
    const text = table.render(events, fits ? process.stdout.columns : undefined);
    if (table.hidden.length > 0 && !this.#mentionedHidden) {
      this.#mentionedHidden = true;
      say(`No room for ${table.hidden.join(", ")}; see -o wide or --fields.`);
    }
    process.stdout.write(text);
  }
}
