import type { Collection } from "./collection.ts";
import { TimeByKey } from "./time-by-key.ts";

/** Each bucket is 1% wider than the bucket before it, so a quantile is off by at most 1%. */
const GROWTH = 1.01;
const MAX_PROCESSES = 1024;
const MAX_NAMES = 64;
/** One or two major faults are too few to explain a pause. */
const MANY_FAULTS = 10;

/** What a pause adds to each of a tally's sums. A sum stays undefined until some pause has a value for it. */
function amountsOf(pause: Collection) {
  const { kind, lengthNs, timeToSafepointNs, throttledNs, runQueueNs, majorFaults } = pause;
  return {
    stoppedNs: lengthNs,
    timeToSafepointNs,
    throttledNs,
    runQueueNs,
    majorFaults,
    safepoints: kind === "safepoint" ? 1 : undefined,
    safepointNs: kind === "safepoint" ? lengthNs : undefined,
    /** The length of the pauses that had many major faults. */
    faultingNs: (majorFaults ?? 0) >= MANY_FAULTS ? lengthNs : undefined,
    /** The time to safepoint that remains even if all of the pause's wait for a CPU fell within it. */
    slowToStopNs: Math.max(0, (timeToSafepointNs ?? 0) - (throttledNs ?? 0) - (runQueueNs ?? 0)),
  };
}

export type Sums = Partial<ReturnType<typeof amountsOf>>;

/**
 * Counts any number of pauses in bounded memory, by sorting them into buckets of similar length. Here a safepoint
 * counts as a pause, except in `collections`.
 */
export class PauseTally {
  count = 0;
  maxNs = 0;
  readonly sums: Sums = {};
  readonly causes = new TimeByKey<string>(MAX_NAMES);
  readonly triggers = new TimeByKey<string>(MAX_NAMES);
  /** The operations of the safepoints. */
  readonly operations = new TimeByKey<string>(MAX_NAMES);
  /** Holds the longest pause and the number of pauses of each bucket. */
  readonly #buckets = new Map<number, { longestNs: number; count: number }>();
  readonly #owners = new TimeByKey<number>(MAX_PROCESSES);

  get collections(): number {
    return this.count - (this.sums.safepoints ?? 0);
  }

  /**
   * The total pause time of the most paused process. A container's processes pause independently, so adding their
   * times would overstate the pauses.
   */
  get worstProcessNs(): number {
    return this.#owners.ranked()[0]?.ns ?? 0;
  }

  /** Returns the share of all pause time that `ns` is, from 0 to 1. */
  shareOf(ns = 0): number {
    return Math.min(1, ns / (this.sums.stoppedNs || 1));
  }

  add(pause: Collection): void {
    const { kind, lengthNs, owner, cause, trigger } = pause;
    this.#addToBucket(lengthNs, 1);
    this.#addToSums(amountsOf(pause));
    this.#owners.add(owner, lengthNs);
    this.triggers.add(trigger, lengthNs);
    (kind === "safepoint" ? this.operations : this.causes).add(cause, lengthNs);
  }

  merge(other: PauseTally): this {
    for (const { longestNs, count } of other.#buckets.values()) this.#addToBucket(longestNs, count);
    this.#addToSums(other.sums);
    this.#owners.merge(other.#owners);
    for (const name of ["causes", "triggers", "operations"] as const) this[name].merge(other[name]);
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

  #addToSums(amounts: Sums): void {
    for (const name of Object.keys(amounts) as (keyof Sums)[]) {
      const amount = amounts[name];
      if (amount !== undefined) this.sums[name] = amount + (this.sums[name] ?? 0);
    }
  }
}
