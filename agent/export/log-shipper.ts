import { sleep } from "../../base/timing.ts";
import { type Cursor, cursorAfter } from "../../stream/frames.ts";
import { jsonBytes } from "../../stream/pieces.ts";
import { lost, type TraceRecord } from "../../stream/records.ts";
import type { LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { Delivery, type Destination } from "./delivery.ts";
import { halvesOfRecords } from "./halving.ts";
import { feedRecords } from "./record-feed.ts";

const GATHER_MS = 200;
const BATCH_RECORDS = 1000;
/** The shipper stops reading the trace's log while about this many bytes wait to be sent. */
const PENDING_BYTES = 1024 * 1024;
/** If no further record comes for this long after a drop, the `lost` record is sent by itself. */
const REPORT_DROPS_MS = 5000;
const EVICTED = "records left the replay buffer before it took them";

export type LogDestination = Destination<TraceRecord>;

function countResults(records: TraceRecord[]): number {
  return records.filter(({ type }) => type !== "lost" && type !== "notice").length;
}

/**
 * Sends a trace's records to one destination, a batch at a time. The trace's log is its queue, and a batch is
 * tried again until that queue overflows.
 */
export class LogShipper {
  dropped = 0;
  readonly #log: TraceLog;
  readonly #delivery: Delivery<TraceRecord>;
  readonly #spend: <Result>(work: () => Result) => Result;
  readonly #reader: LogReader;
  #cursor: Cursor;
  /** The end of the log when the shipper was stopped. Later records are not meant for this destination. */
  #last: Cursor | undefined;
  #pending: TraceRecord[] = [];
  #pendingBytes = 0;
  #sending: Promise<void> | undefined;
  /**
   * The number of events in batches that could not be sent. The next batch reports them in a `lost` record.
   */
  #unreportedDrops = 0;
  #reportTimer: NodeJS.Timeout | undefined;

  /** `spend` runs a function and charges its CPU time to the trace. */
  constructor(log: TraceLog, destination: LogDestination, spend: <Result>(work: () => Result) => Result) {
    this.#log = log;
    this.#spend = spend;
    this.#cursor = log.end;
    this.#delivery = new Delivery(destination, {
      halve: halvesOfRecords,
      isStale: () => !this.#hasReadAll && this.#cursor.sequence < log.oldest.sequence,
      onDropped: (records, refused) => this.#countDrops(records, refused),
    });
    this.#reader = feedRecords(log, {
      take: (records, frame) => {
        for (const record of records) this.#pending.push(record);
        if (records.length > 0)
          this.#pendingBytes += frame.kind === "batch" ? frame.records.length : jsonBytes(records);
        this.#cursor = cursorAfter(frame)?.cursor ?? this.#cursor;
        if (this.#pending.length > 0) this.#startSending();
      },
      isFull: () => this.#isFull || this.#hasReadAll,
      onEvicted: (count) => {
        const own = Math.min(count, (this.#last ?? log.end).weight - this.#cursor.weight);
        this.#cursor = log.oldest;
        this.dropped += own;
        if (own > 0) this.#delivery.noteLoss(EVICTED);
      },
    });
  }

  get failure(): string | undefined {
    return this.#delivery.failure;
  }

  get problem(): string | undefined {
    return this.#delivery.problem;
  }

  get #isFull(): boolean {
    return this.#pending.length >= BATCH_RECORDS || this.#pendingBytes >= PENDING_BYTES;
  }

  get #hasReadAll(): boolean {
    return this.#last !== undefined && this.#cursor.sequence >= this.#last.sequence;
  }

  /** Sends what the log holds now, and counts what is left when the time is up as dropped. */
  async stop(withinMs = 5000): Promise<void> {
    const last = this.#log.end;
    this.#last = last;
    const drain = async (): Promise<void> => {
      await this.#sending;
      if (this.#unreportedDrops > 0) await this.#sendBatch([]);
    };
    await this.#delivery.finish(drain(), withinMs);
    clearTimeout(this.#reportTimer);
    this.#reader.close();
    this.dropped += Math.max(0, last.weight - this.#cursor.weight);
  }

  #startSending(): void {
    this.#sending ??= this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    clearTimeout(this.#reportTimer);
    let records: TraceRecord[];
    do {
      await sleep(this.#isFull || this.#last ? 0 : GATHER_MS);
      records = this.#pending.splice(0, BATCH_RECORDS);
      // Sizes are not kept for each record, so assume that the remaining records are of average size.
      this.#pendingBytes *= this.#pending.length / (this.#pending.length + records.length || 1);
      await this.#sendBatch(records);
      if (!this.#delivery.isOver) this.#spend(() => this.#reader.pump());
    } while (this.#pending.length > 0);
    this.#sending = undefined;
    // A `lost` record that was itself refused waits for the next batch.
    if (this.#unreportedDrops > 0 && records.length > 0 && !this.#last)
      this.#reportTimer = setTimeout(() => this.#last ?? this.#startSending(), REPORT_DROPS_MS);
  }

  #sendBatch(records: TraceRecord[]): Promise<void> {
    const { gadget, origin } = this.#log;
    const count = this.#unreportedDrops;
    this.#unreportedDrops = 0;
    return this.#delivery.send(
      count > 0 ? [lost(gadget, origin, { count, where: "agent" }), ...records] : records,
    );
  }

  #countDrops(records: TraceRecord[], refused: number): void {
    const results = Math.min(refused, countResults(records));
    this.dropped += results;
    this.#unreportedDrops += results;
    if (refused < records.length) return;
    for (const { type, data } of records) if (type === "lost") this.#unreportedDrops += data.count;
  }
}
