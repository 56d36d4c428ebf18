import { TraceError } from "../../base/error.ts";

interface Share {
  bytes: number;
}

/**
 * Divides some memory among owners, in the order in which they ask. An owner's share comes back when the owner is
 * collected as garbage. Nothing is evicted, because reading it again and again would cost more than going without.
 */
export class MemoryShares {
  readonly #shares = new WeakMap<object, Share>();
  readonly #collected = new FinalizationRegistry<Share>((share) => this.#takeBack(share));
  #freeBytes: number;

  constructor(bytes: number) {
    this.#freeBytes = bytes;
  }

  /** Adds to an owner's share, or throws if too little is free. */
  reserve(owner: object, bytes: number): void {
    if (bytes > this.#freeBytes) throw new TraceError("unsupported", "its tables need too much memory");
    let share = this.#shares.get(owner);
    if (!share) {
      share = { bytes: 0 };
      this.#shares.set(owner, share);
      this.#collected.register(owner, share);
    }
    share.bytes += bytes;
    this.#freeBytes -= bytes;
  }

  release(owner: object): void {
    this.#takeBack(this.#shares.get(owner) ?? { bytes: 0 });
  }

  #takeBack(share: Share): void {
    this.#freeBytes += share.bytes;
    share.bytes = 0;
  }
}
