import { setImmediate as yieldToOthers } from "node:timers/promises";
import { sleep } from "./timing.ts";

export interface TurnSettings {
  parallel: number;
  /**
   * After each task, its slot stays idle for as long as the task ran, so the tasks take at most half of the
   * time.
   */
  rests?: boolean;
}

/** Runs many owners' tasks, an owner at a time in rotation, and lets the event loop run between any two. */
export class Turns {
  readonly #settings: TurnSettings;
  /** The owner whose turn is next comes first. */
  readonly #waiting = new Map<string, Set<() => void>>();
  #running = 0;
  #isDispatching = false;

  constructor(settings: TurnSettings) {
    this.#settings = settings;
  }

  /** A task whose signal aborts while it waits is dropped, and rejects with the signal's reason. */
  async run<Result>(owner: string, task: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    await this.#awaitTurn(owner, signal);
    const startedMs = performance.now();
    try {
      return await task();
    } finally {
      void this.#vacate(this.#settings.rests ? performance.now() - startedMs : 0);
    }
  }

  #awaitTurn(owner: string, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const queue = this.#waiting.get(owner) ?? new Set();
      const start = (): void => {
        signal?.removeEventListener("abort", leave);
        resolve();
      };
      const leave = (): void => {
        queue.delete(start);
        if (queue.size === 0) this.#waiting.delete(owner);
        reject(signal?.reason);
      };
      signal?.addEventListener("abort", leave);
      this.#waiting.set(owner, queue.add(start));
      void this.#dispatch();
    });
  }

  async #vacate(restMs: number): Promise<void> {
    if (restMs >= 1) await sleep(restMs);
    this.#running--;
    await this.#dispatch();
  }

  async #dispatch(): Promise<void> {
    if (this.#isDispatching) return;
    this.#isDispatching = true;
    while (this.#running < this.#settings.parallel && this.#waiting.size > 0) {
      await yieldToOthers();
      this.#startNext();
    }
    this.#isDispatching = false;
  }

  #startNext(): void {
    const [owner, queue] = this.#waiting.entries().next().value ?? [];
    const start = queue?.values().next().value;
    if (owner === undefined || !queue || !start) return;
    queue.delete(start);
    this.#waiting.delete(owner);
    if (queue.size > 0) this.#waiting.set(owner, queue);
    this.#running++;
    start();
  }
}
