// A container's heap is the sum of its processes' heaps. The stream does not say when a process ends, and an idle
// process is as quiet as an ended one. So a quiet heap stays in the sum until one of the rules in `hasEnded` applies,
// and returns to it with its next collection.
import { type Collection, isYoung } from "./collection.ts";

const MAX_HEAPS = 256;
const KEPT_FILLS = 3;
const REVIEW_INTERVAL_MS = 1000;
/** No heap is left out until it has been quiet for this long. */
const QUIET_MS = 10_000;
/** A process whose collections all fall within this time may have been a short command. */
const BRIEF_MS = 10_000;
const MINUTE_MS = 60_000;

/** The latest state of the heap of one process, or of one worker thread. */
export interface Heap {
  /** The times of its first and latest events. */
  firstMs: number;
  lastMs: number;
  afterBytes: number | undefined;
  maxBytes: number | undefined;
  /** The container's memory limit when the heap was last collected. */
  memoryLimitBytes: number | undefined;
  /** The share of its limit that each of the last few collections left in use, oldest first. */
  fills: { share: number; isYoung: boolean }[];
  isCounted: boolean;
}

/** Whether `newer` looks like a restart of `heap`'s process, or like the next run of the same command. */
function replaces(newer: Heap, heap: Heap): boolean {
  if (newer.firstMs <= heap.lastMs || newer.maxBytes !== heap.maxBytes) return false;
  const isAsLarge = 2 * (newer.afterBytes ?? 0) >= (heap.afterBytes ?? 0);
  // A server that was restarted because of a leak is much smaller than before, but it keeps collecting.
  return isAsLarge || (heap.maxBytes !== undefined && newer.lastMs - newer.firstMs >= MINUTE_MS);
}

function hasEnded(heap: Heap, counted: Heap[], nowMs: number): boolean {
  const quietMs = nowMs - heap.lastMs;
  if (quietMs < QUIET_MS) return false;
  if (counted.some((other) => replaces(other, heap))) return true;
  const isSmall = counted.some(({ afterBytes = 0 }) => afterBytes > 4 * (heap.afterBytes ?? 0));
  return isSmall && heap.lastMs - heap.firstMs < BRIEF_MS && quietMs >= MINUTE_MS;
}

export class ContainerHeaps {
  readonly #heaps = new Map<number, Heap>();
  #reviewedMs = Number.NEGATIVE_INFINITY;

  add(collection: Collection, timeMs: number): void {
    const { owner, heap: sizes, heapMaxBytes, memoryLimitBytes, generation } = collection;
    const known = this.#heaps.get(owner);
    if (!known && !sizes && !heapMaxBytes) return;
    if (!known) this.#makeRoom();
    const maxBytes = heapMaxBytes ?? known?.maxBytes;
    const fill =
      sizes && maxBytes ? [{ share: sizes.afterBytes / maxBytes, isYoung: isYoung(generation) }] : [];
    this.#heaps.set(owner, {
      firstMs: known?.firstMs ?? timeMs,
      lastMs: timeMs,
      afterBytes: sizes?.afterBytes ?? known?.afterBytes,
      maxBytes,
      memoryLimitBytes,
      fills: [...(known?.fills ?? []), ...fill].slice(-KEPT_FILLS),
      isCounted: true,
    });
  }

  /** Leaves every heap out of the sum, as when the container has been restarted. */
  endAll(): void {
    for (const heap of this.#heaps.values()) heap.isCounted = false;
  }

  /** Returns the heaps that had an event since `timeMs`, whether or not their process has ended. */
  activeSince(timeMs: number): Heap[] {
    return [...this.#heaps.values()].filter(({ lastMs }) => lastMs >= timeMs);
  }

  /** Adds up the heaps that count at `nowMs`. There is a limit only if each of them has one. */
  total(nowMs: number): { afterBytes: number | undefined; maxBytes: number | undefined } {
    if (nowMs - this.#reviewedMs >= REVIEW_INTERVAL_MS) {
      this.#reviewedMs = nowMs;
      const before = this.#counted();
      for (const heap of before) heap.isCounted = !hasEnded(heap, before, nowMs);
    }
    const counted = this.#counted();
    const sizes = counted.flatMap(({ afterBytes }) => afterBytes ?? []);
    const limits = counted.flatMap(({ maxBytes }) => maxBytes ?? []);
    const sum = (values: number[]): number | undefined =>
      values.length > 0 ? values.reduce((total, value) => total + value) : undefined;
    return { afterBytes: sum(sizes), maxBytes: limits.length === counted.length ? sum(limits) : undefined };
  }

  #counted(): Heap[] {
    return [...this.#heaps.values()].filter(({ isCounted }) => isCounted);
  }

  /** Forgets the heaps that no longer count before any that do, and small heaps before large ones. */
  #makeRoom(): void {
    if (this.#heaps.size < MAX_HEAPS) return;
    const weight = ({ isCounted, afterBytes = 0 }: Heap): number => (isCounted ? afterBytes : -1);
    const lightest = [...this.#heaps].sort(([, a], [, b]) => weight(a) - weight(b));
    for (const [owner] of lightest.slice(0, MAX_HEAPS / 4)) this.#heaps.delete(owner);
  }
}
