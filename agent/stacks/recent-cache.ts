type Generation<Owner extends object, Value> = WeakMap<Owner, Map<number, Value>>;

/**
 * Keeps the values that were used recently, by an owner and a number. It holds at most twice `limit` of them, for all
 * owners together. A hit costs two look-ups, and allocates nothing.
 */
export class RecentCache<Owner extends object, Value> {
  readonly #limit: number;
  #newer: Generation<Owner, Value> = new WeakMap();
  #older: Generation<Owner, Value> = new WeakMap();
  #count = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get(owner: Owner, key: number): Value | undefined {
    const value = this.#newer.get(owner)?.get(key);
    if (value !== undefined) return value;
    const old = this.#older.get(owner)?.get(key);
    if (old !== undefined) this.set(owner, key, old);
    return old;
  }

  set(owner: Owner, key: number, value: Value): void {
    if (++this.#count > this.#limit)
      [this.#older, this.#newer, this.#count] = [this.#newer, new WeakMap(), 1];
    this.#newer.set(owner, (this.#newer.get(owner) ?? new Map<number, Value>()).set(key, value));
  }
}
