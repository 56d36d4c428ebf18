const MAX_PIECE_BYTES = 16 * 1024 * 1024;

/** Divides a stream of text at a separator, which may itself arrive in parts. */
export class Splitter {
  readonly #separator: string;
  /** The piece in progress, apart from its last characters, where a separator may have begun. */
  #head = "";
  #tail = "";

  constructor(separator: string) {
    this.#separator = separator;
  }

  /** Returns the pieces that this text completes. An overlong piece is cut. */
  add(text: string): string[] {
    const pieces = (this.#tail + text).split(this.#separator);
    const last = pieces.pop() ?? "";
    if (pieces.length > 0) [pieces[0], this.#head] = [this.#head + pieces[0], ""];
    const tailStart = Math.max(0, last.length - this.#separator.length + 1);
    if (this.#head.length < MAX_PIECE_BYTES) this.#head += last.slice(0, tailStart);
    this.#tail = last.slice(tailStart);
    return pieces;
  }

  get unfinished(): string {
    return this.#head + this.#tail;
  }

  takeUnfinished(): string {
    const { unfinished } = this;
    this.#head = this.#tail = "";
    return unfinished;
  }
}
