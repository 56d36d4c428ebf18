export interface KeyedTime<Key> {
  key: Key;
  ns: number;
  count: number;
}

/**
 * Adds up pause time by process, cause or the like. When there are too many keys it forgets the half with the least
 * time, so a total can be too low but never too high.
 */
export class TimeByKey<Key> {
  readonly #maxKeys: number;
  readonly #totals = new Map<Key, KeyedTime<Key>>();

  constructor(maxKeys: number) {
    this.#maxKeys = maxKeys;
  }

  add(key: Key | undefined, ns: number, count = 1): void {
    if (key === undefined) return;
    const known = this.#totals.get(key);
    this.#totals.set(key, { key, ns: ns + (known?.ns ?? 0), count: count + (known?.count ?? 0) });
    if (this.#totals.size <= this.#maxKeys) return;
    for (const least of this.ranked().slice(this.#maxKeys / 2)) this.#totals.delete(least.key);
  }

  merge(other: TimeByKey<Key>): void {
    for (const { key, ns, count } of other.#totals.values()) this.add(key, ns, count);
  }

  /** Returns the totals, with the most time first. */
  ranked(): KeyedTime<Key>[] {
    return [...this.#totals.values()].sort((a, b) => b.ns - a.ns);
  }
}
