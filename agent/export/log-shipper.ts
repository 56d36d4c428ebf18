import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { backoffMs, sleep } from "../../base/timing.ts";
import { type Cursor, cursorAfter } from "../../stream/frames.ts";
import { jsonBytes } from "../../stream/pieces.ts";
import { lost, type TraceRecord } from "../../stream/records.ts";
import type { LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { halvesOfRecords } from "./halving.ts";
import { feedRecords } from "./record-feed.ts";

const GATHER_MS = 200;
const BATCH_RECORDS = 1000;
/** The shipper stops reading the trace's log while about this many bytes wait to be sent. */
const PENDING_BYTES = 1024 * 1024;
const TRIES = 3;
const DRAIN_MS = 5000;

export interface LogDestination {
  /**
   * Encodes the records and returns a function that sends them, so that a retry need not encode them again.
   * That function resolves with the number of records that the destination refused. Returns undefined if the
   * records are too large for one request.
   */
  prepare(records: TraceRecord[]): (() => Promise<number>) | undefined;
}

function countResults(records: TraceRecord[]): number {
  return records.filter(({ type }) => type !== "lost" && type !== "notice").length;
}

/** Sends a trace's records to one destination, a batch at a time. The trace's log is its queue. */
export class LogShipper {
  dropped = 0;
  /** Why the latest batch was not delivered in full. Undefined after a success. */
  failure: string | undefined;
  readonly #log: TraceLog;
  readonly #destination: LogDestination;
  readonly #spend: <Result>(work: () => Result) => Result;
  readonly #reader: LogReader;
  #cursor: Cursor;
  #pending: TraceRecord[] = [];
  #pendingBytes = 0;
  #sending: Promise<void> | undefined;
  /**
   * The number of events in batches that could not be sent. The next batch reports them in a `lost` record.
   */
  #unreportedDrops = 0;
  #failures = 0;

  /** `spend` runs a function and charges its CPU time to the trace. */
  constructor(log: TraceLog, destination: LogDestination, spend: <Result>(work: () => Result) => Result) {
    this.#log = log;
    this.#destination = destination;
    this.#spend = spend;
    this.#cursor = log.end;
    this.#reader = feedRecords(log, {
      take: (records, frame) => {
        for (const record of records) this.#pending.push(record);
        if (records.length > 0)
          this.#pendingBytes += frame.kind === "batch" ? frame.records.length : jsonBytes(records);
        this.#cursor = cursorAfter(frame)?.cursor ?? this.#cursor;
        if (this.#pending.length > 0) this.#sending ??= this.#sendAll();
      },
      isFull: () => this.#isFull,
      onEvicted: (count) => (this.dropped += count),
    });
  }

  get #isFull(): boolean {
    return this.#pending.length >= BATCH_RECORDS || this.#pendingBytes >= PENDING_BYTES;
  }

  /**
   * Waits up to `DRAIN_MS` to read the rest of the log, counts what is still unread as dropped, and sends
   * what was read.
   */
  async stop(): Promise<void> {
    const { end } = this.#log;
    for (let waitedMs = 0; this.#cursor.sequence < end.sequence && waitedMs < DRAIN_MS; waitedMs += 50)
      await sleep(50);
    this.#reader.close();
    this.dropped += Math.max(0, end.weight - this.#cursor.weight);
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    do {
      await sleep(this.#isFull ? 0 : GATHER_MS);
      const records = this.#pending.splice(0, BATCH_RECORDS);
      // Sizes are not kept for each record, so assume that the remaining records are of average size.
      this.#pendingBytes *= this.#pending.length / (this.#pending.length + records.length);
      this.failure = await this.#send(records);
      this.#spend(() => this.#reader.pump());
    } while (this.#pending.length > 0);
    this.#sending = undefined;
  }

  /** Sends one batch. Resolves with an explanation if any record was not delivered. */
  async #send(records: TraceRecord[]): Promise<string | undefined> {
    const { gadget, origin } = this.#log;
    const lostRecords =
      this.#unreportedDrops > 0
        ? [lost(gadget, origin, { count: this.#unreportedDrops, where: "agent" })]
        : [];
    try {
      const send = this.#spend(() => this.#destination.prepare([...lostRecords, ...records]));
      if (!send) return await this.#sendInHalves(records);
      const refused = await this.#retry(send);
      this.dropped += refused;
      this.#unreportedDrops = 0;
      return refused > 0 ? "it refused some records" : undefined;
    } catch (error) {
      this.dropped += countResults(records);
      this.#unreportedDrops += records.reduce(
        (sum, { type, data }) => sum + (type === "lost" ? data.count : 0),
        countResults(records),
      );
      return messageOf(error);
    }
  }

  async #sendInHalves(records: TraceRecord[]): Promise<string | undefined> {
    const [first, second] = halvesOfRecords(records);
    if (!first || !second) throw new TraceError("failed", "a record is too large for one request");
    const failure = await this.#send(first);
    return (await this.#send(second)) ?? failure;
  }

  async #retry(send: () => Promise<number>): Promise<number> {
    for (let tries = 1; ; tries++) {
      try {
        const refused = await send();
        this.#failures = 0;
        return refused;
      } catch (error) {
        if (!hasCode(error, "unavailable") || tries === TRIES) throw error;
        await sleep(backoffMs(++this.#failures + 2));
      }
    }
  }
}
