import type { Manifest } from "../../catalogue/manifest.ts";
import type { Frame } from "../../stream/frames.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import type { TraceRecord } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { OutputFlags } from "../cli/flags.ts";
import { interrupt } from "../interrupt.ts";
import { checkFormat, safeYaml } from "./documents.ts";
import { pickPaths, resolveFields } from "./field-paths.ts";
import { safeJson, say } from "./messages.ts";
import { SummaryMerger } from "./summary-merger.ts";
import { TextWriter } from "./text-writer.ts";

const FORMATS = ["table", "wide", "json", "yaml"] as const;
/** A longer replay is sorted in pieces of this many records. */
const MAX_SORTED_RECORDS = 200_000;
/** How long an interval's summary waits for the other nodes'. */
const MERGE_DELAY_MS = 400;

/** Prints a stream's records to stdout. The replay of several nodes is put in order of time first. */
export class Printer {
  readonly #flags: OutputFlags;
  readonly #format: (typeof FORMATS)[number];
  readonly #reader = new RecordReader();
  readonly #summaries = new SummaryMerger();
  readonly #text: TextWriter | undefined;
  #gadget: string | undefined;
  #paths: string[] | undefined;
  #replay: TraceRecord[] | undefined = [];
  /** Records printed, other than notices and losses. */
  #results = 0;

  constructor(flags: OutputFlags) {
    this.#flags = flags;
    this.#format = checkFormat(flags.output ?? "table", FORMATS);
    const style = { wide: this.#format === "wide", verbose: flags.verbose ?? false };
    this.#text =
      this.#format === "table" || style.wide ? new TextWriter(style, this.#summaries.tables) : undefined;
  }

  get isForPeople(): boolean {
    return this.#text !== undefined;
  }

  /** Refuses a wrong `--fields` now, rather than at the first event. */
  checkFields({ fields }: Manifest): void {
    if (this.#flags.fields !== undefined) resolveFields(this.#flags.fields, Object.keys(fields));
  }

  print(frame: Frame): void {
    if (frame.kind === "schema") this.#useSchema(frame.schema, frame.node !== "");
    if (frame.kind === "summary") this.#merge(frame);
    const records = this.#reader.read(frame);
    if (!this.#replay) this.#write(records);
    else {
      for (const record of records) this.#replay.push(record);
      if (frame.kind === "live" || this.#replay.length >= MAX_SORTED_RECORDS) this.flush();
      if (frame.kind === "live") this.#replay = undefined;
    }
  }

  /** Prints what is held for sorting and merging. */
  flush(): void {
    const held = [...(this.#replay?.splice(0) ?? []), ...this.#summaries.take()];
    // Listings keep their containers together.
    const records = held.some(({ type }) => type === "listing")
      ? held
      : held.sort((a, b) => (a.time < b.time ? -1 : Number(a.time > b.time)));
    this.#text?.measure(records);
    for (let start = 0; start < records.length; start += 5000)
      this.#write(records.slice(start, start + 5000));
  }

  /** For a stream that ended as it should. */
  finish(): void {
    this.flush();
    if (this.#results === 0 && this.#flags.whenEmpty) say(this.#flags.whenEmpty);
  }

  #merge({ node, summary }: Extract<Frame, { kind: "summary" }>): void {
    this.#summaries.add(summary);
    if (this.#replay || summary.more) return;
    const show = (): void => this.#write(this.#summaries.take(summary.endMs));
    if (node === "") show();
    else setTimeout(show, MERGE_DELAY_MS).unref();
  }

  #useSchema(schema: EventSchema, inPods: boolean): void {
    if (this.#gadget === schema.gadget) return;
    if (this.#gadget) this.flush();
    this.#gadget = schema.gadget;
    const { fields } = this.#flags;
    this.#paths =
      fields === undefined
        ? undefined
        : resolveFields(
            fields,
            schema.fields.map(({ name }) => name),
          );
    this.#text?.useSchema(schema, this.#paths, inPods);
  }

  #write(given: TraceRecord[]): void {
    const { maxEvents = Number.POSITIVE_INFINITY } = this.#flags;
    const records = given.filter(
      ({ type }) =>
        this.#results < maxEvents && (type === "notice" || type === "lost" || ++this.#results > 0),
    );
    if (this.#results >= maxEvents) interrupt();
    if (records.length === 0) return;
    if (this.#text) this.#text.write(records);
    else this.#writeDocuments(records);
  }

  #writeDocuments(records: TraceRecord[]): void {
    const paths = this.#paths;
    const documents = records.map((record) =>
      paths && record.type === "event" ? pickPaths(record, paths) : record,
    );
    process.stdout.write(
      documents
        .map((it) => (this.#format === "json" ? `${safeJson(it)}\n` : `---\n${safeYaml(it)}`))
        .join(""),
    );
  }
}
