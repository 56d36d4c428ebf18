// Writes a small BTF that holds some types of a large one, with their sizes and offsets unchanged.
import { ALIAS_KINDS, KIND, MAGIC } from "./btf.ts";
import { HEAD_WORDS, type RawBtf } from "./raw-btf.ts";

const VERSION = 1;
const HEADER_BYTES = 24;
const VOID = 0;

export class BtfExcerpt {
  readonly #source: RawBtf;
  readonly #memberHashes: ReadonlySet<number>;
  /** The excerpt's id for each of the source's, in the order in which they were added. */
  readonly #ids = new Map<number, number>();
  #strings = "\0";

  /** A struct keeps only the members whose names have one of these hashes. Every pointer points to void. */
  constructor(source: RawBtf, memberHashes: ReadonlySet<number>) {
    this.#source = source;
    this.#memberHashes = memberHashes;
  }

  /** Adds a type, with the types that it consists of. Returns its id in the excerpt. */
  add(sourceId: number): number {
    if (sourceId === VOID) return VOID;
    if (!this.#ids.has(sourceId)) this.#ids.set(sourceId, this.#ids.size + 1);
    return this.#ids.get(sourceId) ?? VOID;
  }

  encode(): Buffer {
    const words: number[] = [];
    // The loop also reaches the types that are added on its way.
    for (const id of this.#ids.keys()) for (const word of this.#copy(id)) words.push(word);
    const typeBytes = 4 * words.length;
    const header = [MAGIC | (VERSION << 16), HEADER_BYTES, 0, typeBytes, typeBytes, this.#strings.length];
    return Buffer.concat([
      new Uint8Array(Uint32Array.from(header.concat(words)).buffer),
      Buffer.from(this.#strings, "latin1"),
    ]);
  }

  #text(sourceOffset = 0): number {
    if (sourceOffset === 0) return 0;
    const offset = this.#strings.length;
    this.#strings += `${this.#source.text(sourceOffset)}\0`;
    return offset;
  }

  #copy(id: number): Iterable<number> {
    const kind = this.#source.kindOf(id);
    const record = this.#source.record(id).slice();
    const follow = (at: number): void => void (record[at] = this.add(record[at] ?? VOID));
    record[0] = this.#text(record[0]);
    if (kind === KIND.struct || kind === KIND.union) return this.#withWantedMembers(record);
    if (kind === KIND.pointer) record[2] = VOID;
    else if (ALIAS_KINDS.includes(kind)) follow(2);
    else if (kind === KIND.array) for (const at of [HEAD_WORDS, HEAD_WORDS + 1]) follow(at);
    else if (kind === KIND.enum || kind === KIND.enum64)
      for (let at = HEAD_WORDS; at < record.length; at += kind === KIND.enum ? 2 : 3)
        record[at] = this.#text(record[at]);
    else if (kind === KIND.prototype) return [0, KIND.prototype << 24, VOID];
    return record;
  }

  #withWantedMembers(record: Uint32Array): number[] {
    const members: number[] = [];
    for (let at = HEAD_WORDS; at < record.length; at += 3) {
      const name = record[at] ?? 0;
      // A wanted member may lie inside one without a name. Only the last member can be a flexible array, so it stays last.
      if (name === 0 || at + 3 === record.length || this.#memberHashes.has(this.#source.hashOfText(name)))
        members.push(this.#text(name), this.add(record[at + 1] ?? VOID), record[at + 2] ?? 0);
    }
    const [name = 0, info = 0, size = 0] = record;
    return [name, (info & ~0xffff) | (members.length / 3), size, ...members];
  }
}
