import type { BpfObject } from "../linux/bpf/object.ts";
import { type NativeRing, native, readSingleValue } from "../linux/native/native.ts";
import { MAPS } from "./names.ts";

const BATCH_BYTES = 256 * 1024;
/** A flush reads at most the size of the largest ring, so that it ends even while programs keep writing. */
const MAX_FLUSH_BATCHES = (64 * 1024 * 1024) / BATCH_BYTES;

const LONGEST_GATHER_MS = 25;
/**
 * The rate of a burst that the ring must absorb while records gather. It is about that of ten CPUs opening
 * files.
 */
const BURST_BYTES_PER_MS = 320 * 1024;

export interface RingOptions {
  /** How long records may gather after the first. Longer means fewer wake-ups. */
  gatherMs: number;
  /** The size of the ring. A large ring extends the time for which records gather. */
  ringBytes?: number;
  onBatch(batch: Buffer): void;
  onLost(count: number): void;
}

/** Sizes the ring and the per-CPU scratch records. Call this before loading the object. */
export function sizeBuffers(object: BpfObject, ringBytes: number): void {
  object.setMaxEntries(MAPS.events, ringBytes);
  if (object.hasMap(MAPS.records)) object.setMaxEntries(MAPS.records, native.possibleCpus());
}

/** Reads an object's `tg_events` ring and its `tg_lost` counter. Costs nothing while both are quiet. */
export class RingReader {
  readonly #ring: NativeRing;
  readonly #lostFd: number;
  readonly #options: RingOptions;
  #reportedLost = 0;
  #closed = false;

  constructor(object: BpfObject, options: RingOptions) {
    this.#options = options;
    this.#lostFd = object.mapFd(MAPS.lost);
    const roomMs = Math.floor((options.ringBytes ?? 0) / BURST_BYTES_PER_MS);
    const gatherMs = Math.max(options.gatherMs, Math.min(roomMs, LONGEST_GATHER_MS));
    this.#ring = new native.Ring(object.mapFd(MAPS.events), () => {
      if (gatherMs) setTimeout(() => this.#pump(), gatherMs);
      else this.#pump();
    });
    this.#ring.watch();
  }

  /** Reads every waiting record at once, without the usual delay. */
  flush(): void {
    for (let batches = 0; batches <= MAX_FLUSH_BATCHES && this.#readBatch(); ) batches++;
  }

  /**
   * Reports new losses. Call this on a timer too, because some losses put nothing in the ring and so cause no
   * wake-up.
   */
  checkLosses(): void {
    const lost = Number(readSingleValue(this.#lostFd)) - this.#reportedLost;
    this.#reportedLost += lost;
    if (lost > 0) this.#options.onLost(lost);
  }

  close(): void {
    this.#closed = true;
    this.#ring.close();
  }

  /** Yields between batches, so that one busy ring starves nothing else. */
  #pump(): void {
    if (this.#readBatch()) setImmediate(() => this.#pump());
    else this.#ring.watch();
  }

  /** Returns whether more may be waiting. */
  #readBatch(): boolean {
    if (this.#closed) return false;
    const batch = this.#ring.drain(BATCH_BYTES);
    if (batch.length > 0) this.#options.onBatch(batch);
    this.checkLosses();
    return batch.length >= BATCH_BYTES;
  }
}
