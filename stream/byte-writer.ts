import { viewOf } from "./batch.ts";

/** Beyond this a call to copy is quicker than a loop. */
const LONG_FRAGMENT_BYTES = 40;
/** Room for a number, and for the last word of a fragment to overhang. */
const SLACK_BYTES = 32;

/** Text that is written many times. */
export interface Fragment {
  bytes: Uint8Array;
  words: Int32Array;
}

export function fragment(text: string): Fragment {
  const length = Buffer.byteLength(text);
  const words = new Int32Array(Math.ceil(length / 4));
  const bytes = Buffer.from(words.buffer, 0, length);
  bytes.write(text);
  return { bytes, words };
}

/** Appends pieces of JSON to a buffer that grows as needed. */
export class ByteWriter {
  #bytes: Buffer;
  #view: DataView;
  #at = 0;

  constructor(expectedBytes: number) {
    this.#bytes = Buffer.allocUnsafe(expectedBytes + SLACK_BYTES);
    this.#view = viewOf(this.#bytes);
  }

  get written(): Buffer {
    return this.#bytes.subarray(0, this.#at);
  }

  put({ bytes, words }: Fragment): void {
    this.#reserve(bytes.length);
    const at = this.#at;
    if (bytes.length > LONG_FRAGMENT_BYTES) this.#bytes.set(bytes, at);
    else {
      const view = this.#view;
      for (let index = 0; index < words.length; index++)
        view.setInt32(at + 4 * index, words[index] ?? 0, true);
    }
    this.#at = at + bytes.length;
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
    if (this.#at + count + SLACK_BYTES <= this.#bytes.length) return;
    this.#bytes = Buffer.concat([this.written], 2 * (this.#at + count + SLACK_BYTES));
    this.#view = viewOf(this.#bytes);
  }
}
