import { AsyncResource } from "node:async_hooks";

/** A typed event that listeners can subscribe to. `listen` returns the function that unsubscribes. */
export class Signal<Args extends unknown[] = []> {
  readonly #listeners = new Set<(...args: Args) => void>();

  /**
   * The listener runs in the async context of the code that called `listen`. The agent uses that context to
   * tell which trace it is working for.
   */
  listen(listener: (...args: Args) => void): () => void {
    const bound = AsyncResource.bind(listener);
    this.#listeners.add(bound);
    return () => this.#listeners.delete(bound);
  }

  emit(...args: Args): void {
    for (const listener of this.#listeners) listener(...args);
  }
}
