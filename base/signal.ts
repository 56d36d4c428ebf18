import { AsyncResource } from "node:async_hooks";

/** Something that listeners can be told of. `listen` returns the function that stops listening. */
export class Signal<Args extends unknown[] = []> {
  readonly #listeners = new Set<(...args: Args) => void>();

  /** The listener runs in the caller's async context, by which the agent knows whose work it is. */
  listen(listener: (...args: Args) => void): () => void {
    const bound = AsyncResource.bind(listener);
    this.#listeners.add(bound);
    return () => this.#listeners.delete(bound);
  }

  emit(...args: Args): void {
    for (const listener of this.#listeners) listener(...args);
  }
}
