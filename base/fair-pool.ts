export interface Share {
  /** Sets the share's size. Growing it may evict this share or others. Does nothing after `release`. */
  resize(size: number): void;
  release(): void;
}

interface Account {
  used: number;
  /** Oldest first. */
  shares: Set<{ evict(): void }>;
}

/**
 * A budget that many owners share. When the total exceeds the limit, the owner who holds the most loses their
 * oldest share. Refusing newcomers instead would let one owner keep everyone else out by filling the budget
 * first.
 */
export class FairPool {
  readonly #limit: number;
  readonly #limitEach: number;
  readonly #accounts = new Map<string, Account>();
  #used = 0;

  constructor(limit: number, limitEach = limit) {
    this.#limit = limit;
    this.#limitEach = limitEach;
  }

  /** Returns a new share of size zero. `onEvicted` must free whatever the share stood for. */
  open(owner: string, onEvicted: () => void): Share {
    const account = this.#accounts.get(owner) ?? { used: 0, shares: new Set() };
    this.#accounts.set(owner, account);
    let held = 0;
    const book = (size: number): void => {
      account.used += size - held;
      this.#used += size - held;
      held = size;
    };
    const share = {
      resize: (size: number): void => {
        if (!account.shares.has(share)) return;
        book(size);
        while (account.used > this.#limitEach) evictOldest(account);
        while (this.#used > this.#limit)
          evictOldest(
            this.#accounts.values().reduce((most, other) => (other.used > most.used ? other : most)),
          );
      },
      release: (): void => {
        if (!account.shares.delete(share)) return;
        book(0);
        if (account.shares.size === 0) this.#accounts.delete(owner);
      },
      evict: (): void => {
        share.release();
        onEvicted();
      },
    };
    account.shares.add(share);
    return share;
  }
}

function evictOldest({ shares }: Account): void {
  shares.values().next().value?.evict();
}
