import { shorten } from "../../base/shorten.ts";
import { Signal } from "../../base/signal.ts";
import type { Cursor } from "../../stream/frames.ts";
import {
  jsonBytes,
  MAX_CONTENT_BYTES,
  PIECE_BYTES,
  splitMapPrint,
  splitRecords,
  splitSummary,
} from "../../stream/pieces.ts";
import {
  type ListingRecord,
  type LostRecord,
  lost,
  type NoticeRecord,
  notice,
  type Origin,
  type TraceRecord,
} from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { MapPrint } from "../../stream/script-maps.ts";
import type { NodeSummary } from "../../stream/summaries.ts";
import { RecordStore, type StoredRecords } from "./record-store.ts";

export const DEFAULT_REPLAY_BYTES = 16 * 1024 * 1024;
/** About what an entry costs in memory besides its records. */
const ENTRY_OVERHEAD_BYTES = 512;
const MAX_NOTICE_LENGTH = 16 * 1024;
const TOO_LARGE =
  "a single result is larger than the 4 MiB that a stream can carry; such results are counted as lost";

export interface Batch {
  kind: "batch";
  schema: EventSchema;
  origins: Map<number, Origin>;
  clockOffsetNs: bigint;
  count: number;
  records: Buffer;
}

export interface StoredBatch extends Omit<Batch, "records"> {
  records: StoredRecords;
}

type Plain =
  | { kind: "record"; record: TraceRecord }
  | { kind: "summary"; summary: NodeSummary }
  | { kind: "map"; print: MapPrint };

type Content = Batch | Plain;

export interface Entry {
  content: StoredBatch | Plain;
  timeMs: number;
  bytes: number;
  next: Cursor;
}

const schemaBytes = new WeakMap<EventSchema, number>();

function sizeOf(content: Content): number {
  return content.kind === "batch" ? content.records.length : jsonBytes(content);
}

/** A batch is of no use without its schema, so the schema too must fit into a frame of its own. */
function canBeSent(content: Content, bytes: number): boolean {
  if (content.kind !== "batch") return bytes <= MAX_CONTENT_BYTES;
  const { schema } = content;
  if (!schemaBytes.has(schema)) schemaBytes.set(schema, jsonBytes(schema));
  return Math.max(bytes, schemaBytes.get(schema) ?? 0) <= MAX_CONTENT_BYTES;
}

function countIn({ parts }: NodeSummary): number {
  return parts.flatMap(({ rows }) => rows).reduce((sum, [, count]) => sum + count, 0);
}

/** An epoch must differ from every other log's, and need not be secret. node:crypto would take 5 ms to load. */
function newEpoch(): string {
  return `${Date.now().toString(36)}-${Math.random().toString(36).slice(2)}`;
}

/**
 * Holds one trace's recent output on one node. When it is full it evicts the oldest entries, and each reader
 * counts what it missed. Every entry fits in a frame, since a reader that refused an entry would ask for it
 * again and again.
 */
export class TraceLog {
  readonly appended = new Signal();
  readonly node: string;
  /** The origin of records that concern the node itself rather than a container. */
  readonly origin: Origin;
  gadget = "";
  events = 0;
  lost = 0;
  /** The notices that still hold, by subject. A reader that starts after them is sent them first. */
  readonly standing = new Map<string, { sequence: number; record: NoticeRecord }>();
  #limitBytes: number;
  readonly #entries = new Map<number, Entry>();
  readonly #store: RecordStore;
  #bytes = 0;
  #oldest: Cursor = { epoch: newEpoch(), sequence: 0, weight: 0 };
  #end: Cursor = this.#oldest;
  #lastEvictedMs = 0;
  #hasDroppedResult = false;

  /** While `isMemoryShort` gives true, the log compresses its older records. */
  constructor(node: string | undefined, limitBytes = DEFAULT_REPLAY_BYTES, isMemoryShort = () => false) {
    this.#store = new RecordStore(isMemoryShort);
    this.node = node ?? "";
    this.origin = node === undefined ? {} : { k8s: { node } };
    this.#limitBytes = limitBytes;
  }

  get oldest(): Cursor {
    return this.#oldest;
  }

  get end(): Cursor {
    return this.#end;
  }

  /** The size of the entries before any compression, which is what the limit applies to. */
  get bytes(): number {
    return this.#bytes;
  }

  /** The memory that the batches' records really take. */
  get recordMemoryBytes(): number {
    return this.#store.memoryBytes;
  }

  limitTo(limitBytes: number): void {
    this.#limitBytes = limitBytes;
    this.#evict();
  }

  entry(sequence: number): Entry | undefined {
    return this.#entries.get(sequence);
  }

  /** Gives the cursor for reading everything from this time on. It may lie before the oldest entry that is left. */
  cursorAt(timeMs: number): Cursor {
    if (timeMs <= this.#lastEvictedMs) return { ...this.#oldest, sequence: 0, weight: 0 };
    let cursor = this.#oldest;
    for (const entry of this.#entries.values()) {
      if (entry.timeMs >= timeMs) break;
      cursor = entry.next;
    }
    return cursor;
  }

  /** Copies the records, so the caller may reuse their memory. */
  appendBatch(batch: Batch): void {
    if (batch.records.length <= PIECE_BYTES) this.#appendResult(batch, batch.count);
    else
      for (const piece of splitRecords(batch.records))
        this.#appendResult({ ...batch, ...piece }, piece.count);
  }

  appendSummary(whole: NodeSummary): void {
    for (const summary of splitSummary(whole))
      this.#appendResult({ kind: "summary", summary }, countIn(summary));
  }

  appendMap(whole: MapPrint): void {
    for (const print of splitMapPrint(whole))
      this.#appendResult({ kind: "map", print }, Math.min(1, print.entries.length));
  }

  appendListing(record: ListingRecord): void {
    this.#appendResult({ kind: "record", record }, 1);
  }

  appendLost(record: LostRecord): void {
    this.lost += record.data.count;
    this.#append({ kind: "record", record }, record.data.count);
  }

  /** With a subject, the notice is also kept in `standing` until that subject is deleted there. */
  appendNotice(whole: NoticeRecord, subject?: string): void {
    const record = {
      ...whole,
      data: { ...whole.data, message: shorten(whole.data.message, MAX_NOTICE_LENGTH) },
    };
    if (subject) this.standing.set(subject, { sequence: this.#end.sequence, record });
    this.#append({ kind: "record", record }, 0);
  }

  /** `count` is the number of events that the content stands for. */
  #appendResult(content: Content, count: number): void {
    const bytes = sizeOf(content);
    if (canBeSent(content, bytes)) {
      this.events += count;
      this.#append(content, count, bytes);
      return;
    }
    if (!this.#hasDroppedResult) this.appendNotice(notice(this.gadget, this.origin, "TooLarge", TOO_LARGE));
    this.#hasDroppedResult = true;
    this.appendLost(lost(this.gadget, this.origin, { count: Math.max(1, count), where: "agent" }));
  }

  #append(content: Content, weight: number, contentBytes = sizeOf(content)): void {
    const { epoch, sequence } = this.#end;
    this.#end = { epoch, sequence: sequence + 1, weight: this.#end.weight + weight };
    const bytes = ENTRY_OVERHEAD_BYTES + contentBytes;
    const kept =
      content.kind === "batch" ? { ...content, records: this.#store.add(content.records) } : content;
    this.#entries.set(sequence, { content: kept, bytes, timeMs: Date.now(), next: this.#end });
    this.#bytes += bytes;
    // Readers that keep up get the entry before anything is evicted.
    this.appended.emit();
    this.#evict();
  }

  /** Frees the entries before a cursor. Use it only on a log with a single reader, which never goes back. */
  forgetBefore({ sequence }: Cursor): void {
    this.#evict(sequence);
  }

  #evict(beforeSequence = 0): void {
    while (this.#bytes > this.#limitBytes || this.#oldest.sequence < beforeSequence) {
      const evicted = this.#entries.get(this.#oldest.sequence);
      if (!evicted) break;
      this.#entries.delete(this.#oldest.sequence);
      if (evicted.content.kind === "batch") this.#store.remove(evicted.content.records);
      this.#bytes -= evicted.bytes;
      this.#oldest = evicted.next;
      this.#lastEvictedMs = evicted.timeMs;
    }
  }
}
