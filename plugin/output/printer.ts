import type { Manifest } from "../../catalogue/manifest.ts";
import type { Frame } from "../../stream/frames.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import type { EventRecord, TraceRecord } from "../../stream/records.ts";
import type { EventSchema, Ranking } from "../../stream/schema.ts";
import type { OutputFlags } from "../cli/flags.ts";
import { interrupt } from "../interrupt.ts";
import { checkFormat, safeYaml } from "./documents.ts";
import { pickPaths, resolveFields } from "./field-paths.ts";
import { MapMerger, SAME_PRINT_MS } from "./map-merger.ts";
import { safeJson, say } from "./messages.ts";
import { PcapngWriter } from "./pcapng.ts";
import { rankEvents } from "./ranking.ts";
import { SummaryMerger } from "./summary-merger.ts";
import { TextWriter } from "./text-writer.ts";

const FORMATS = ["table", "wide", "json", "yaml", "pcapng"] as const;
/** A longer replay is sorted in pieces of this many records. */
const MAX_SORTED_RECORDS = 200_000;
/** How long an interval's summary waits for the other nodes'. */
const MERGE_DELAY_MS = 400;
/** The end of the stream usually comes first. */
const FINAL_MAP_DELAY_MS = 15_000;

/** Prints a stream's records to stdout. The replay of several nodes is put in order of time first. */
export class Printer {
  readonly #flags: OutputFlags;
  readonly #format: (typeof FORMATS)[number];
  readonly #reader = new RecordReader();
  readonly #summaries = new SummaryMerger();
  readonly #maps = new MapMerger();
  readonly #text: TextWriter | undefined;
  readonly #packets: PcapngWriter | undefined;
  #ranking: Ranking | undefined;
  /** A snapshot's events, which can be ranked only once every node has sent its own. */
  #unranked: EventRecord[] = [];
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
    if (this.#format === "pcapng") this.#packets = new PcapngWriter(process.stdout);
  }

  get isForPeople(): boolean {
    return this.#text !== undefined || this.#packets !== undefined;
  }

  /** Refuses a wrong `--fields` or `-o` now, rather than at the first event. */
  checkFields({ name, fields }: Manifest): void {
    this.#packets?.start(name, Object.keys(fields));
    if (this.#flags.fields !== undefined) resolveFields(this.#flags.fields, Object.keys(fields));
  }

  print(frame: Frame): void {
    if (frame.kind === "schema") this.#useSchema(frame.schema, frame.node !== "");
    if (frame.kind === "summary") this.#merge(frame);
    if (frame.kind === "map") this.#mergeMap(frame);
    const records = this.#reader.read(frame);
    if (this.#ranking && frame.kind === "batch") this.#holdForRanking(this.#ranking, records);
    else if (!this.#replay) this.#write(records);
    else {
      for (const record of records) this.#replay.push(record);
      if (frame.kind === "live" || this.#replay.length >= MAX_SORTED_RECORDS) this.#flushReplay();
      if (frame.kind === "live") this.#replay = undefined;
    }
  }

  /** Prints what is held for sorting, merging and ranking. */
  flush(): void {
    this.#flushReplay();
    if (this.#ranking) this.#writeMeasured(rankEvents(this.#unranked.splice(0), this.#ranking));
  }

  #holdForRanking(ranking: Ranking, records: TraceRecord[]): void {
    for (const record of records) if (record.type === "event") this.#unranked.push(record);
    if (this.#unranked.length < MAX_SORTED_RECORDS) return;
    if (ranking.top > 0 && ranking.top < MAX_SORTED_RECORDS / 2)
      this.#unranked = rankEvents(this.#unranked, ranking);
    else this.flush();
  }

  #flushReplay(): void {
    const held = [...(this.#replay?.splice(0) ?? []), ...this.#summaries.take(), ...this.#maps.take()];
    // Listings keep their containers together.
    const records = held.some(({ type }) => type === "listing")
      ? held
      : held.sort((a, b) => (a.time < b.time ? -1 : Number(a.time > b.time)));
    this.#writeMeasured(records);
  }

  #writeMeasured(records: TraceRecord[]): void {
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
    this.#summaries.add(this.#reader.withPeerNames(summary));
    if (this.#replay || summary.more) return;
    const show = (): void => this.#write(this.#summaries.take(summary.endMs));
    if (node === "") show();
    else setTimeout(show, MERGE_DELAY_MS).unref();
  }

  #mergeMap({ node, print }: Extract<Frame, { kind: "map" }>): void {
    this.#maps.add(node, print);
    if (this.#replay || print.more) return;
    const show = (): void => this.#write(this.#maps.take(print.timeMs));
    if (node === "") show();
    else setTimeout(show, print.final ? FINAL_MAP_DELAY_MS : SAME_PRINT_MS + MERGE_DELAY_MS).unref();
  }

  #useSchema(schema: EventSchema, inPods: boolean): void {
    const names = schema.fields.map(({ name }) => name);
    // Two versions of a package have one name, and may differ in their fields.
    const gadget = JSON.stringify([schema.gadget, names, schema.ranking]);
    if (this.#gadget === gadget) return;
    if (this.#gadget) this.flush();
    this.#gadget = gadget;
    this.#ranking = schema.ranking;
    const { fields } = this.#flags;
    this.#paths = fields === undefined ? undefined : resolveFields(fields, names);
    this.#packets?.start(schema.gadget, names);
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
    else if (this.#packets) this.#packets.write(records);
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
