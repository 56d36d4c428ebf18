import { hasCode, messageOf } from "../base/error.ts";
import { log } from "../base/service.ts";
import { atTime, backoffMs } from "../base/timing.ts";
import { askedPauseMs } from "./responses.ts";

/** Resolves with how long until the key needs another look, if it does. */
export type Reconcile = (key: string) => Promise<number | undefined>;

interface Job {
  dueMs?: number;
  /** The end of a pause that the API server asked for, which holds even if the key is added again. */
  notBeforeMs?: number;
  cancel?: () => void;
  running: boolean;
  failures: number;
}

/** Reconciles each key one run at a time, merging requests and retrying failures with back-off. */
export class WorkQueue {
  readonly #reconcile: Reconcile;
  readonly #jobs = new Map<string, Job>();

  constructor(reconcile: Reconcile) {
    this.#reconcile = reconcile;
  }

  /** Schedules a key. If the key is already due sooner, that earlier time is kept. */
  add(key: string, delayMs = 0): void {
    const job = this.#jobs.get(key) ?? { running: false, failures: 0 };
    this.#jobs.set(key, job);
    const dueMs = Date.now() + delayMs;
    if (job.dueMs !== undefined && job.dueMs <= dueMs) return;
    job.dueMs = dueMs;
    if (!job.running) this.#schedule(key, job, dueMs);
  }

  #schedule(key: string, job: Job, dueMs: number): void {
    job.cancel?.();
    job.cancel = atTime(Math.max(dueMs, job.notBeforeMs ?? 0), () => void this.#run(key, job));
  }

  async #run(key: string, job: Job): Promise<void> {
    job.dueMs = undefined;
    job.running = true;
    try {
      const againMs = await this.#reconcile(key);
      job.failures = 0;
      if (againMs !== undefined) this.add(key, againMs);
    } catch (error) {
      // A conflict only means that our cache is behind.
      if (!hasCode(error, "conflict")) log.warn({ key }, `reconcile failed: ${messageOf(error)}`);
      job.notBeforeMs = Date.now() + askedPauseMs(error);
      this.add(key, backoffMs(job.failures++));
    }
    job.running = false;
    if (job.dueMs === undefined) this.#jobs.delete(key);
    else this.#schedule(key, job, job.dueMs);
  }
}
