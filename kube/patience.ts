import { Signal } from "../base/signal.ts";
import { sleep } from "../base/timing.ts";

/** How long a request may wait in all for a server that asks it to try again later. */
export class Patience {
  /** Gives a sentence for the user when a request starts to wait, and undefined when none waits any longer. */
  readonly waiting = new Signal<[message: string | undefined]>();
  #limitMs: number;
  #hurry = new AbortController();
  #waiters = 0;

  constructor(limitMs: number) {
    this.#limitMs = limitMs;
  }

  get limitMs(): number {
    return this.#limitMs;
  }

  /** Makes the requests that are waiting give up now, and lowers the limit for later ones. */
  hurry(limitMs: number): void {
    this.#limitMs = Math.min(this.#limitMs, limitMs);
    this.#hurry.abort();
    this.#hurry = new AbortController();
  }

  /** Resolves with false if the wait was cut short. */
  async wait(ms: number, signal?: AbortSignal): Promise<boolean> {
    const cut = AbortSignal.any([this.#hurry.signal, ...(signal ? [signal] : [])]);
    await sleep(ms, cut);
    return !cut.aborted;
  }

  /** Returns the function to call when the request is over. */
  announce(message: string): () => void {
    this.#waiters++;
    this.waiting.emit(message);
    return () => {
      if (--this.#waiters === 0) this.waiting.emit(undefined);
    };
  }
}
