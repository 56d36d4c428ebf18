// Holds the bytes of a log's batches, in blocks that are reused. When a node's logs together hold much, their
// older blocks are compressed, which changes neither what a log keeps nor what its readers get.
import type * as Zlib from "node:zlib";
import { BufferPool, freeNow } from "../../base/buffer-pool.ts";

/** A smaller block would save less than it costs to start the compressor. */
const MIN_COMPRESSED_BYTES = 64 * 1024;
/** A block is left as it is unless compression takes it below this share of its size. */
const WORTHWHILE_SHARE = 0.8;

/** A large block holds four of the ring reader's full batches, so that little of it stays unused. */
const largeBlocks = new BufferPool(1024 * 1024, 2);
/** Each log has one open block, which cannot be compressed. So blocks are small while memory is short. */
const smallBlocks = new BufferPool(256 * 1024, 2);

/** Most agents never compress anything, so the library is loaded when it is first used. */
function zlib(): typeof Zlib {
  return process.getBuiltinModule("node:zlib");
}

class Block {
  /** The number of batches in the block that the log still has. */
  batches = 0;
  #bytes: Buffer;
  /** The pool to which `#bytes` goes back, and which may then lend it to another block. */
  #pool: BufferPool | undefined;
  #usedBytes = 0;
  #isCompressed = false;
  /** A reader takes a block's batches one after the other, so they are decompressed only once. */
  #decompressed: WeakRef<Buffer> | undefined;

  constructor(bytes: number) {
    this.#pool = [largeBlocks, smallBlocks].find((pool) => pool.bytes === bytes);
    this.#bytes = this.#pool?.take() ?? Buffer.allocUnsafeSlow(bytes);
  }

  get memoryBytes(): number {
    return this.#bytes.length;
  }

  /** Whether the block's memory may hold other records one day. */
  get isPooled(): boolean {
    return this.#pool !== undefined;
  }

  hasRoomFor(records: Buffer): boolean {
    return this.#usedBytes + records.length <= this.#bytes.length;
  }

  /** Returns where in the block the records start. */
  append(records: Buffer): number {
    const start = this.#usedBytes;
    this.#bytes.set(records, start);
    this.#usedBytes += records.length;
    this.batches++;
    return start;
  }

  contents(): Buffer {
    if (!this.#isCompressed) return this.#bytes;
    const contents =
      this.#decompressed?.deref() ??
      zlib().zstdDecompressSync(this.#bytes, { chunkSize: this.#usedBytes + 64 });
    this.#decompressed = new WeakRef(contents);
    return contents;
  }

  compress(): void {
    const { zstdCompressSync, constants } = zlib();
    const params = { [constants.ZSTD_c_compressionLevel]: 1 };
    const compressed = zstdCompressSync(this.#bytes.subarray(0, this.#usedBytes), { params });
    if (compressed.length > WORTHWHILE_SHARE * this.#bytes.length) return;
    this.free();
    // The library's result may be a view of a larger buffer.
    this.#bytes = Buffer.allocUnsafeSlow(compressed.length);
    this.#bytes.set(compressed);
    this.#isCompressed = true;
  }

  free(): void {
    if (this.#isCompressed) freeNow(this.#bytes);
    this.#pool?.giveBack(this.#bytes);
    this.#pool = undefined;
  }
}

/** One batch's records in a store. */
export class StoredRecords {
  readonly block: Block;
  readonly length: number;
  readonly #start: number;

  constructor(block: Block, records: Buffer) {
    this.block = block;
    this.length = records.length;
    this.#start = block.append(records);
  }

  /** Gives a view that is valid only until something is next added to any log. */
  peek(): Buffer {
    return this.block.contents().subarray(this.#start, this.#start + this.length);
  }

  /** Gives bytes that never change. */
  read(): Buffer {
    return this.block.isPooled ? Buffer.copyBytesFrom(this.peek()) : this.peek();
  }
}

export class RecordStore {
  readonly #isMemoryShort: () => boolean;
  readonly #blocks = new Set<Block>();
  /** The blocks that are full, and that compression has not been tried on, oldest first. */
  readonly #untried = new Set<Block>();
  #open: Block | undefined;
  #recordBytes = 0;

  constructor(isMemoryShort: () => boolean) {
    this.#isMemoryShort = isMemoryShort;
  }

  get memoryBytes(): number {
    return this.#blocks.values().reduce((sum, block) => sum + block.memoryBytes, 0);
  }

  /** Copies the records, so the caller may reuse its buffer. */
  add(records: Buffer): StoredRecords {
    const block = this.#open?.hasRoomFor(records) ? this.#open : this.#openBlock(records.length);
    this.#recordBytes += records.length;
    return new StoredRecords(block, records);
  }

  remove({ block, length }: StoredRecords): void {
    this.#recordBytes -= length;
    if (--block.batches > 0) return;
    this.#blocks.delete(block);
    this.#untried.delete(block);
    if (block === this.#open) this.#open = undefined;
    block.free();
  }

  /** Blocks grow with the log, so that a quiet trace holds little. */
  #openBlock(neededBytes: number): Block {
    if (this.#open && this.#open.memoryBytes >= MIN_COMPRESSED_BYTES) this.#untried.add(this.#open);
    // A log compresses only its own blocks, so that its own trace pays. By doing two for each new one it catches up.
    const isShort = this.#isMemoryShort();
    for (const block of this.#untried.values().take(isShort ? 2 : 0)) {
      this.#untried.delete(block);
      block.compress();
    }
    const { bytes } = isShort ? smallBlocks : largeBlocks;
    this.#open = new Block(Math.max(neededBytes, Math.min(this.#recordBytes, bytes)));
    this.#blocks.add(this.#open);
    return this.#open;
  }
}
