/** Each bucket is 1% wider than the bucket before it, so a quantile is off by at most 1%. */
const GROWTH = 1.01;
const MAX_PROCESSES = 1024;

/** Counts any number of pauses in bounded memory, by sorting them into buckets of similar length. */
export class PauseTally {
  count = 0;
  maxNs = 0;
  /** Holds the longest pause and the number of pauses of each bucket. */
  readonly #buckets = new Map<number, { longestNs: number; count: number }>();
  readonly #pausedByProcess = new Map<number, number>();

  /**
   * The total pause time of the most paused process. A container's processes pause independently, so adding their
   * times would overstate the pauses.
   */
  get worstProcessNs(): number {
    return Math.max(0, ...this.#pausedByProcess.values());
  }

  add(durationNs: number, pid: number): void {
    this.#addToBucket(durationNs, 1);
    this.#addToProcess(pid, durationNs);
  }

  merge(other: PauseTally): this {
    for (const { longestNs, count } of other.#buckets.values()) this.#addToBucket(longestNs, count);
    for (const [pid, pausedNs] of other.#pausedByProcess) this.#addToProcess(pid, pausedNs);
    return this;
  }

  /** Returns the buckets, with the shortest pauses first. */
  buckets(): { longestNs: number; count: number }[] {
    return [...this.#buckets.values()].sort((a, b) => a.longestNs - b.longestNs);
  }

  /** Finds a quantile by the nearest-rank method. The result is at most 1% too high. */
  quantileNs(share: number): number | undefined {
    let remaining = Math.ceil(share * this.count);
    return this.buckets().find(({ count }) => (remaining -= count) <= 0)?.longestNs;
  }

  #addToBucket(durationNs: number, count: number): void {
    const index = Math.floor(Math.log1p(durationNs) / Math.log(GROWTH));
    const known = this.#buckets.get(index);
    this.#buckets.set(index, {
      longestNs: Math.max(durationNs, known?.longestNs ?? 0),
      count: count + (known?.count ?? 0),
    });
    this.count += count;
    this.maxNs = Math.max(this.maxNs, durationNs);
  }

  #addToProcess(pid: number, pausedNs: number): void {
    const byProcess = this.#pausedByProcess;
    byProcess.set(pid, pausedNs + (byProcess.get(pid) ?? 0));
    if (byProcess.size <= MAX_PROCESSES) return;
    for (const [least] of [...byProcess].sort((a, b) => a[1] - b[1]).slice(0, MAX_PROCESSES / 2))
      byProcess.delete(least);
  }
}
