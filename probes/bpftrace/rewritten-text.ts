/** Text made of pieces of a script and additions, which knows where each of its characters came from. */
export class RewrittenText {
  text = "";
  readonly #source: string;
  readonly #pieces: { at: number; from: number; isCopy: boolean }[] = [];

  constructor(source: string) {
    this.#source = source;
  }

  copy(from: number, to: number): void {
    this.#pieces.push({ at: this.text.length, from, isCopy: true });
    this.text += this.#source.slice(from, to);
  }

  /** Appends text of our own. An error in that text is reported at offset `from` of the script. */
  add(text: string, from: number): void {
    this.#pieces.push({ at: this.text.length, from, isCopy: false });
    this.text += text;
  }

  /**
   * Finds a line, and a column in bytes, that both count from 1. Gives the offset in the script, and whether
   * the text there is the script's own.
   */
  locate(line: number, column: number): { offset: number; isCopy: boolean } {
    const lines = this.text.split("\n");
    const lineStart = lines.slice(0, line - 1).reduce((sum, { length }) => sum + length + 1, 0);
    const offset =
      lineStart + Buffer.from(lines[line - 1] ?? "").toString("utf8", 0, Math.max(0, column - 1)).length;
    const { at = 0, from = 0, isCopy = false } = this.#pieces.findLast((piece) => piece.at <= offset) ?? {};
    return { offset: Math.min(this.#source.length, from + (isCopy ? offset - at : 0)), isCopy };
  }
}
