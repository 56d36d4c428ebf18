/** Frees a buffer from `allocUnsafeSlow` without waiting for a collection. Any view of it becomes empty. */
export function freeNow(buffer: Buffer): void {
  (buffer.buffer as ArrayBuffer).transfer(0);
}

/**
 * Lends buffers of one size. V8 runs a full collection for every few dozen megabytes of buffers that are made,
 * so a busy stream reuses them. A buffer that is taken may hold its last user's bytes.
 */
export class BufferPool {
  readonly bytes: number;
  readonly #maxSpare: number;
  readonly #spare: Buffer[] = [];

  constructor(bytes: number, maxSpare: number) {
    this.bytes = bytes;
    this.#maxSpare = maxSpare;
  }

  take(): Buffer {
    return this.#spare.pop() ?? Buffer.allocUnsafeSlow(this.bytes);
  }

  /** The caller must keep no view of the buffer. */
  giveBack(buffer: Buffer): void {
    if (this.#spare.length < this.#maxSpare) this.#spare.push(buffer);
    else freeNow(buffer);
  }
}
