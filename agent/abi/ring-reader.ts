import { BufferPool } from "../../base/buffer-pool.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { type NativeRing, native, readSingleValue } from "../linux/native/native.ts";
import { MAPS } from "./names.ts";

const BATCH_BYTES = 256 * 1024;
/** A flush reads at most the size of the largest ring, so that it ends even while programs keep writing. */
const MAX_FLUSH_BYTES = 64 * 1024 * 1024;
/** A turn takes two full batches, which a reader that keeps up has room for in its queue. */
const TURN_BYTES = BATCH_BYTES;
/** One ring may be read while another's batch is being handled. */
const buffers = new BufferPool(BATCH_BYTES, 2);

/** After a batch of this size, more records are expected to follow at once. */
const BUSY_BYTES = 4096;
const LONGEST_GATHER_MS = 25;
/** A steady stream gathers for a second spell if the first has filled less than this share of the ring. */
const NEARLY_EMPTY = 1 / 8;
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
  /** Saves a copy of each batch. `onBatch` must then be done with the batch when it returns, as its memory is reused. */
  lendsBatches?: boolean;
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
  readonly #gatherMs: number;
  #reportedLost = 0;
  /** Whether a batch of `BUSY_BYTES` has been read since records last began to gather. */
  #isBusy = false;
  #gathering: NodeJS.Timeout | undefined;
  #wakeUps = 0;
  #closed = false;

  constructor(object: BpfObject, options: RingOptions) {
    this.#options = options;
    this.#lostFd = object.mapFd(MAPS.lost);
    const roomMs = Math.floor((options.ringBytes ?? 0) / BURST_BYTES_PER_MS);
    this.#gatherMs = Math.max(options.gatherMs, Math.min(roomMs, LONGEST_GATHER_MS));
    // Someone is waiting to see that the trace works, so its first records do not gather.
    this.#ring = new native.Ring(object.mapFd(MAPS.events), () =>
      this.#gatherMs && this.#wakeUps++ > 0 ? this.#gather() : this.#pump(),
    );
    this.#ring.watch();
  }

  get isEmpty(): boolean {
    return this.#ring.waitingBytes() === 0;
  }

  /** Reads every waiting record at once, without the usual delay. */
  flush(): void {
    this.#readUpTo(MAX_FLUSH_BYTES);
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
    clearTimeout(this.#gathering);
    this.#ring.close();
  }

  /** Reading and sending cost much the same for any amount, and a look at the ring's level costs next to nothing. */
  #gather(mayExtend = false): void {
    const { ringBytes = 0 } = this.#options;
    this.#isBusy = false;
    this.#gathering = setTimeout(() => {
      if (mayExtend && this.#ring.waitingBytes() < NEARLY_EMPTY * ringBytes) this.#gather();
      else this.#pump();
    }, this.#gatherMs);
  }

  /** Yields between turns, so that one busy ring starves nothing else. */
  #pump(): void {
    if (this.#readUpTo(TURN_BYTES)) setImmediate(() => this.#pump());
    // While records keep coming, waiting for the next one would only add a wake-up.
    else if (this.#isBusy && this.#gatherMs && !this.#closed)
      this.#gather(this.#gatherMs <= LONGEST_GATHER_MS);
    else this.#ring.watch();
  }

  /** Reads batches until they have passed the limit, and returns whether more may be waiting. */
  #readUpTo(limitBytes: number): boolean {
    for (let bytes = 0; bytes <= limitBytes; ) {
      const { readBytes, hasMore } = this.#readBatch();
      if (!hasMore) return false;
      bytes += readBytes;
    }
    return true;
  }

  #readBatch(): { readBytes: number; hasMore: boolean } {
    if (this.#closed) return { readBytes: 0, hasMore: false };
    const lent = this.#options.lendsBatches ? buffers.take() : undefined;
    const { bytes = 0, nextBytes = 0 } = lent ? this.#ring.drainInto(lent) : {};
    const fits = lent !== undefined && (bytes > 0 || nextBytes === 0);
    const batch = fits ? lent.subarray(0, bytes) : this.#ring.drain(BATCH_BYTES);
    if (batch.length > 0) this.#options.onBatch(batch);
    this.#isBusy ||= batch.length >= BUSY_BYTES;
    if (lent) buffers.giveBack(lent);
    this.checkLosses();
    return { readBytes: batch.length, hasMore: nextBytes > 0 || batch.length >= BATCH_BYTES };
  }
}
