// Limits a trace's work on its containers' files to a part of its CPU budget. Work over the limit is slowed
// down. Detaching the trace would not help, because it would start the same work again when it resumed.
import { sleep } from "../../base/timing.ts";
import { BURST_SECONDS, type CpuMeter } from "../linux/cpu-meter.ts";

/** The part of a trace's CPU budget that files may use. The rest is left for its programs and records. */
export const FILES_SHARE = 0.5;
const SHORTEST_WAIT_MS = 50;

export class FileBudget {
  readonly #meter: CpuMeter;
  readonly #cores: number;
  readonly #stopping = new AbortController();
  #balance: { savedMs: number; atMs: number; filesMs: number };
  #waiting: Promise<void> | undefined;

  constructor(meter: CpuMeter, traceCores: number) {
    this.#meter = meter;
    this.#cores = traceCores * FILES_SHARE;
    this.#balance = { savedMs: this.#mostSavedMs, atMs: performance.now(), filesMs: 0 };
  }

  get #mostSavedMs(): number {
    return this.#cores * BURST_SECONDS * 1000;
  }

  get isSpent(): boolean {
    if (this.#cores === Number.POSITIVE_INFINITY) return false;
    const [before, atMs, { filesMs }] = [this.#balance, performance.now(), this.#meter];
    const savedMs =
      Math.min(this.#mostSavedMs, before.savedMs + (atMs - before.atMs) * this.#cores) -
      (filesMs - before.filesMs);
    this.#balance = { savedMs, atMs, filesMs };
    return savedMs < 0;
  }

  /** Waits until the budget has made up for the overspending. Returns false if the trace stops first. */
  async earn(): Promise<boolean> {
    const waitMs = Math.max(SHORTEST_WAIT_MS, -this.#balance.savedMs / this.#cores);
    await (this.#waiting ??= sleep(waitMs, this.#stopping.signal).then(() => {
      this.#waiting = undefined;
      this.#meter.creditWhileStarting(waitMs * this.#cores);
    }));
    return !this.#stopping.signal.aborted;
  }

  stopWaiting(): void {
    this.#stopping.abort();
  }
}
