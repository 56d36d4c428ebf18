// Gets a batch of records or data points to a destination, or counts it as dropped. Retries follow
// https://opentelemetry.io/docs/specs/otlp/#otlphttp-throttling
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { backoffMs, sleep } from "../../base/timing.ts";

const MAX_BACKOFF_MS = 5000;
const MAX_RETRY_AFTER_MS = 60_000;
/** This is enough to send a full batch of records one by one. It bounds the work for a receiver that takes nothing. */
const MAX_SPLITS = 1000;
/** A loss stays in status for this long, so that a success just after it does not hide it. */
const LOSS_SHOWN_MS = 60_000;

/** The destination is busy, and has said when to come back. */
export class Throttled extends TraceError {
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super("unavailable", message);
    this.waitMs = waitMs;
  }
}

/** The request is too large, but its halves may not be. */
export class TooLarge extends TraceError {
  constructor(message: string) {
    super("failed", message);
  }
}

/** The destination has taken all but `count` items. It does not say which, so none may be sent again. */
export class PartlyRefused extends TraceError {
  readonly count: number;

  constructor(message: string, count: number) {
    super("failed", message);
    this.count = count;
  }
}

/** Sends one request. Only an error with the code "unavailable" is worth another try. */
export type Send = (signal: AbortSignal) => Promise<unknown>;

export interface Destination<Item> {
  /** Encodes the items once, however often they have to be sent. It may throw `TooLarge`. */
  prepare(items: Item[]): Send | Promise<Send>;
}

export interface BatchRules<Item> {
  /** Returns an empty list if the items cannot be split. */
  halve(items: Item[]): Item[][];
  /** Whether a batch that has had to wait should make way for a newer one. */
  isStale(): boolean;
  /** `refused` is less than the number of items if the destination took the rest. */
  onDropped(items: Item[], refused: number): void;
}

export function retryDelayMs(error: unknown, failures: number): number {
  const askedMs = error instanceof Throttled ? Math.min(error.waitMs, MAX_RETRY_AFTER_MS) : 0;
  return Math.max(askedMs, backoffMs(failures + 1, MAX_BACKOFF_MS));
}

/** Sends one output's batches, one at a time, and remembers what went wrong. */
export class Delivery<Item> {
  /** Why the latest request failed. It is undefined after a success. */
  failure: string | undefined;
  readonly #destination: Destination<Item>;
  readonly #rules: BatchRules<Item>;
  readonly #deadline = new AbortController();
  #failures = 0;
  #latestLoss: { cause: string; timeMs: number } | undefined;

  constructor(destination: Destination<Item>, rules: BatchRules<Item>) {
    this.#destination = destination;
    this.#rules = rules;
  }

  get isOver(): boolean {
    return this.#deadline.signal.aborted;
  }

  /** The present failure, or else the cause of a recent loss. */
  get problem(): string | undefined {
    const loss = this.#latestLoss;
    if (this.failure || !loss || Date.now() - loss.timeMs > LOSS_SHOWN_MS) return this.failure;
    return `${loss.cause}; later requests have succeeded`;
  }

  noteLoss(cause: string): void {
    this.#latestLoss = { cause, timeMs: Date.now() };
  }

  /** Waits for the remaining work. Once the time is up, every batch is dropped at once. */
  async finish(work: Promise<void> | undefined, withinMs: number): Promise<void> {
    const timer = setTimeout(() => this.#deadline.abort(), withinMs);
    await work;
    clearTimeout(timer);
  }

  /** Resolves when every item has been delivered or reported to `onDropped`. */
  async send(batch: Item[]): Promise<void> {
    const parts = [batch];
    for (let splits = 0, part = parts.shift(); part; part = parts.shift()) {
      try {
        await this.#sendWithRetries(part);
      } catch (error) {
        const halves = error instanceof TooLarge && splits++ < MAX_SPLITS ? this.#rules.halve(part) : [];
        if (halves.length > 0) parts.unshift(...halves);
        // If the destination is still down, the other parts are as stale as this one.
        else this.#drop(hasCode(error, "unavailable") ? [part, ...parts.splice(0)].flat() : part, error);
      }
    }
  }

  #drop(items: Item[], error: unknown): void {
    this.failure = messageOf(error);
    this.noteLoss(this.failure);
    const refused = error instanceof PartlyRefused ? Math.min(error.count, items.length) : items.length;
    this.#rules.onDropped(items, refused);
  }

  async #sendWithRetries(items: Item[]): Promise<void> {
    if (this.isOver) throw new TraceError("unavailable", this.failure ?? "it is too slow");
    const { signal } = this.#deadline;
    const send = await this.#destination.prepare(items);
    for (;;) {
      try {
        await send(signal);
        this.failure = undefined;
        this.#failures = 0;
        return;
      } catch (error) {
        if (!hasCode(error, "unavailable")) throw error;
        this.failure = error.message;
        // The wait comes first, because the next batch must not be sent any sooner either.
        await sleep(retryDelayMs(error, ++this.#failures), signal);
        if (signal.aborted || this.#rules.isStale()) throw error;
      }
    }
  }
}
