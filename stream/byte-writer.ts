import { viewOf } from "./batch.ts";

/** Beyond this a call to copy is quicker than a loop. */
const LONG_FRAGMENT_BYTES = 128;
/** Room for a number, and for the last word of a fragment to overhang. */
const SLACK_BYTES = 32;

/** Text that is encoded once, so that it can be written quickly many times. */
export interface Fragment {
  length: number;
  bytes: Uint8Array;
  /**
   * The same bytes as doubles, so that eight can be copied at a time. Only a NaN's bits could change in the
   * copy, and valid UTF-8 never forms a NaN.
   */
  words: number[];
}

export function fragment(text: string): Fragment {
  const bytes = Buffer.from(text);
  const padded = Buffer.concat([bytes], bytes.length + 8);
  const words = Array.from({ length: Math.ceil(bytes.length / 8) }, (_, index) =>
    padded.readDoubleLE(8 * index),
  );
  return { length: bytes.length, bytes, words };
}

/** Appends pieces of JSON to a buffer that grows as needed. */
export class ByteWriter {
  #bytes: Buffer = Buffer.alloc(0);
  #view = viewOf(this.#bytes);
  #capacity = 0;
  #at = 0;

  /** Returns the bytes written since the last call. The next write overwrites them. */
  take(): Buffer {
    const written = this.#bytes.subarray(0, this.#at);
    this.#at = 0;
    return written;
  }

  put({ length, bytes, words }: Fragment): void {
    this.#reserve(length);
    const at = this.#at;
    if (length > LONG_FRAGMENT_BYTES) this.#bytes.set(bytes, at);
    else {
      const view = this.#view;
      for (let index = 0; index < words.length; index++)
        view.setFloat64(at + 8 * index, words[index] ?? 0, true);
    }
    this.#at = at + length;
  }

  putText(text: string): void {
    this.#reserve(3 * text.length);
    this.#at += this.#bytes.write(text, this.#at);
  }

  /** Exactly this many digits of a number below 2^31. */
  putDigits(value: number, count: number): void {
    this.#reserve(0);
    const [bytes, start] = [this.#bytes, this.#at];
    for (let at = start + count - 1, rest = value | 0; at >= start; at--) {
      const higher = (rest / 10) | 0;
      bytes[at] = 48 + rest - 10 * higher;
      rest = higher;
    }
    this.#at = start + count;
  }

  putInteger(value: number): void {
    if (value < 0 || value >= 1e9) return this.putText(String(value));
    let count = 1;
    for (let limit = 10; value >= limit; limit *= 10) count++;
    this.putDigits(value, count);
  }

  /** Writes the bytes as a string if none needs escaping, and says whether it did. */
  putPlainString(source: Buffer, start: number, end: number): boolean {
    this.#reserve(end - start);
    const bytes = this.#bytes;
    let at = this.#at;
    bytes[at++] = 34;
    for (let from = start; from < end; from++) {
      const byte = source[from] ?? 0;
      if (byte < 32 || byte > 126 || byte === 34 || byte === 92) return false;
      bytes[at++] = byte;
    }
    bytes[at] = 34;
    this.#at = at + 1;
    return true;
  }

  #reserve(count: number): void {
    if (this.#at + count + SLACK_BYTES <= this.#capacity) return;
    this.#bytes = Buffer.concat([this.#bytes], 2 * (this.#at + count + SLACK_BYTES));
    this.#view = viewOf(this.#bytes);
    this.#capacity = this.#bytes.length;
  }
}
