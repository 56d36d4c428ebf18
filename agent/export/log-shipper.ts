import { hasCode, messageOf } from "../../base/error.ts";
import { backoffMs, sleep } from "../../base/timing.ts";
import type { Cursor } from "../../stream/frames.ts";
import { lost, type TraceRecord } from "../../stream/records.ts";
import type { LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { feedRecords } from "./record-feed.ts";

const GATHER_MS = 200;
const BATCH_RECORDS = 1000;
const TRIES = 3;
const DRAIN_MS = 5000;

export interface LogDestination {
  /** Prepares the records, and gives what sends them. That resolves with how many were refused. */
  prepare(records: TraceRecord[]): () => Promise<number>;
}

function countResults(records: TraceRecord[]): number {
  return records.filter(({ type }) => type !== "lost" && type !== "notice").length;
}

/** Sends a trace's records to one destination, a batch at a time. The trace's log is its queue. */
export class LogShipper {
  dropped = 0;
  /** Why the latest batch did not arrive, if it did not. */
  failure: string | undefined;
  readonly #log: TraceLog;
  readonly #destination: LogDestination;
  readonly #spend: <Result>(work: () => Result) => Result;
  readonly #reader: LogReader;
  #cursor: Cursor;
  #pending: TraceRecord[] = [];
  #sending: Promise<void> | undefined;
  /** Events that the destination has yet to be told it lacks. */
  #untold = 0;
  #failures = 0;

  /** `spend` charges work to the trace. */
  constructor(log: TraceLog, destination: LogDestination, spend: <Result>(work: () => Result) => Result) {
    this.#log = log;
    this.#destination = destination;
    this.#spend = spend;
    this.#cursor = log.end;
    this.#reader = feedRecords(log, {
      take: (records, next) => {
        for (const record of records) this.#pending.push(record);
        this.#cursor = next ?? this.#cursor;
        if (this.#pending.length > 0) this.#sending ??= this.#sendAll();
      },
      isFull: () => this.#pending.length >= BATCH_RECORDS,
      onEvicted: (count) => (this.dropped += count),
    });
  }

  /** Gives the destination a moment to take what there is by now. */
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
      await sleep(this.#pending.length < BATCH_RECORDS ? GATHER_MS : 0);
      await this.#send(this.#pending.splice(0, BATCH_RECORDS));
      this.#spend(() => this.#reader.pump());
    } while (this.#pending.length > 0);
    this.#sending = undefined;
  }

  async #send(records: TraceRecord[]): Promise<void> {
    const { gadget, origin } = this.#log;
    const apology = this.#untold > 0 ? [lost(gadget, origin, { count: this.#untold, where: "agent" })] : [];
    try {
      const refused = await this.#retry(
        this.#spend(() => this.#destination.prepare([...apology, ...records])),
      );
      this.dropped += refused;
      this.failure = refused > 0 ? "it refused some records" : undefined;
      this.#untold = 0;
    } catch (error) {
      this.failure = messageOf(error);
      this.dropped += countResults(records);
      this.#untold += records.reduce(
        (sum, { type, data }) => sum + (type === "lost" ? data.count : 0),
        countResults(records),
      );
    }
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
