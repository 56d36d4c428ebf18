import { randomUUID } from "node:crypto";
import { Signal } from "../../base/signal.ts";
import type { Cursor } from "../../stream/frames.ts";
import type { ListingRecord, LostRecord, NoticeRecord, Origin, TraceRecord } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { MapPrint } from "../../stream/script-maps.ts";
import type { NodeSummary } from "../../stream/summaries.ts";

export const DEFAULT_REPLAY_BYTES = 16 * 1024 * 1024;
/** About what an entry costs in memory besides its records. */
const ENTRY_OVERHEAD_BYTES = 512;

export interface Batch {
  kind: "batch";
  schema: EventSchema;
  origins: Map<number, Origin>;
  clockOffsetNs: bigint;
  count: number;
  records: Buffer;
}

type Content =
  | Batch
  | { kind: "record"; record: TraceRecord }
  | { kind: "summary"; summary: NodeSummary }
  | { kind: "map"; print: MapPrint };

export interface Entry {
  content: Content;
  timeMs: number;
  bytes: number;
  next: Cursor;
}

function sizeOf(content: Content): number {
  return (
    ENTRY_OVERHEAD_BYTES +
    (content.kind === "batch" ? content.records.length : JSON.stringify(content).length)
  );
}

/** One trace's recent output on one node. The oldest entries make way; readers count what they missed. */
export class TraceLog {
  readonly appended = new Signal();
  readonly node: string;
  /** Where the node itself, rather than a container, is the origin. */
  readonly origin: Origin;
  gadget = "";
  events = 0;
  lost = 0;
  /** Notices that still hold, by subject, for readers who start after them. */
  readonly standing = new Map<string, { sequence: number; record: NoticeRecord }>();
  #limitBytes: number;
  readonly #entries = new Map<number, Entry>();
  #bytes = 0;
  #oldest: Cursor = { epoch: randomUUID(), sequence: 0, weight: 0 };
  #end: Cursor = this.#oldest;
  #lastEvictedMs = 0;

  constructor(node: string | undefined, limitBytes = DEFAULT_REPLAY_BYTES) {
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

  get bytes(): number {
    return this.#bytes;
  }

  limitTo(limitBytes: number): void {
    this.#limitBytes = limitBytes;
    this.#evict();
  }

  entry(sequence: number): Entry | undefined {
    return this.#entries.get(sequence);
  }

  /** Where a reader that wants everything from this time on starts, even if that has been evicted. */
  cursorAt(timeMs: number): Cursor {
    if (timeMs <= this.#lastEvictedMs) return { ...this.#oldest, sequence: 0, weight: 0 };
    let cursor = this.#oldest;
    for (const entry of this.#entries.values()) {
      if (entry.timeMs >= timeMs) break;
      cursor = entry.next;
    }
    return cursor;
  }

  appendBatch(batch: Batch): void {
    this.events += batch.count;
    this.#append(batch, batch.count);
  }

  /** `count` is the number of events that it sums up. */
  appendSummary(summary: NodeSummary, count: number): void {
    this.events += count;
    this.#append({ kind: "summary", summary }, count);
  }

  appendMap(print: MapPrint): void {
    this.events++;
    this.#append({ kind: "map", print }, 1);
  }

  appendListing(record: ListingRecord): void {
    this.events++;
    this.#append({ kind: "record", record }, 1);
  }

  appendLost(record: LostRecord): void {
    this.lost += record.data.count;
    this.#append({ kind: "record", record }, record.data.count);
  }

  /** With a subject, the notice stands until that is deleted from `standing`. */
  appendNotice(record: NoticeRecord, subject?: string): void {
    if (subject) this.standing.set(subject, { sequence: this.#end.sequence, record });
    this.#append({ kind: "record", record }, 0);
  }

  #append(content: Content, weight: number): void {
    const { epoch, sequence } = this.#end;
    this.#end = { epoch, sequence: sequence + 1, weight: this.#end.weight + weight };
    const bytes = sizeOf(content);
    this.#entries.set(sequence, { content, bytes, timeMs: Date.now(), next: this.#end });
    this.#bytes += bytes;
    // Readers that keep up get the entry before anything is evicted.
    this.appended.emit();
    this.#evict();
  }

  /** For a log with one reader, which will not come back to what it has read. */
  forgetBefore({ sequence }: Cursor): void {
    this.#evict(sequence);
  }

  #evict(beforeSequence = 0): void {
    while (this.#bytes > this.#limitBytes || this.#oldest.sequence < beforeSequence) {
      const evicted = this.#entries.get(this.#oldest.sequence);
      if (!evicted) break;
      this.#entries.delete(this.#oldest.sequence);
      this.#bytes -= evicted.bytes;
      this.#oldest = evicted.next;
      this.#lastEvictedMs = evicted.timeMs;
    }
  }
}
