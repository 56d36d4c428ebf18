// Finds types in BTF without decoding them. The kernel has over 100,000, and btf.ts would take too long over those.
// Source: https://docs.kernel.org/bpf/btf.html
import { TraceError } from "../../../base/error.ts";
import { KIND, MAGIC } from "./btf.ts";

/** Every record starts with these words: a name, the kind with the number of items, and a size or a type. */
export const HEAD_WORDS = 3;
/** By kind, the words that follow the head, and the words of each item, such as a member or an enumerator. */
const EXTRA_WORDS = Uint8Array.of(0, 1, 0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0);
const ITEM_WORDS = Uint8Array.of(0, 0, 0, 0, 3, 3, 2, 0, 0, 0, 0, 0, 0, 2, 0, 3, 0, 0, 0, 3);

/** The kinds that `named` finds, with one bit for each. */
export const NAMED_KINDS = [KIND.struct, KIND.union, KIND.enum, KIND.enum64, KIND.typedef].reduce(
  (bits, kind) => bits | (1 << kind),
  0,
);
const BUCKETS = 1 << 14;
const MAX_HASHED_BYTES = 48;
const UNDERSCORE = 0x5f;

function malformed(explanation: string): TraceError {
  return new TraceError("malformed", `the type information (BTF) is malformed: ${explanation}`);
}

function lengthOf(info: number): number {
  const kind = (info >>> 24) & 0x1f;
  return HEAD_WORDS + (EXTRA_WORDS[kind] ?? Number.NaN) + (ITEM_WORDS[kind] ?? 0) * (info & 0xffff);
}

/** The hash stops at three underscores, so that `sock` and its flavour `sock___old` have the same one. */
function hashOf(text: Uint8Array, start: number): number {
  let hash = 0;
  for (let at = start; at < start + MAX_HASHED_BYTES; at++) {
    const byte = text[at];
    if (!byte || (byte === UNDERSCORE && text[at + 1] === UNDERSCORE && text[at + 2] === UNDERSCORE)) break;
    hash = (hash * 31 + byte) & 0xffffff;
  }
  return hash;
}

export class RawBtf {
  readonly strings: Buffer;
  /** The highest id. */
  readonly count: number;
  readonly #words: Uint32Array;
  /** By id, the word at which the record starts. */
  readonly #starts: Uint32Array;
  /** A hash table of the named types. Each bucket holds an id, and `#earlier` leads to the bucket's other ids. */
  readonly #buckets = new Uint32Array(BUCKETS);
  readonly #earlier: Uint32Array;
  readonly #baseStrings: Buffer;

  /** A module's BTF continues the strings of `base`, which is the kernel's. Its ids still count from 1 here. */
  constructor(given: Buffer, base?: RawBtf) {
    const bytes = given.byteOffset % 4 === 0 ? given : Buffer.from(new Uint8Array(given).buffer);
    this.#baseStrings = base?.strings ?? Buffer.alloc(0);
    if (bytes.length < 24 || bytes.readUInt16LE(0) !== MAGIC) throw malformed("it is not little-endian BTF");
    const part = (headerOffset: number): Buffer => {
      const start = bytes.readUInt32LE(4) + bytes.readUInt32LE(headerOffset);
      return bytes.subarray(start, start + bytes.readUInt32LE(headerOffset + 4));
    };
    const types = part(8);
    this.strings = part(16);
    this.#words = new Uint32Array(types.buffer, types.byteOffset, types.length >>> 2);
    this.#starts = new Uint32Array(Math.ceil(this.#words.length / HEAD_WORDS) + 1);
    this.#earlier = new Uint32Array(this.#starts.length);
    this.count = this.#index();
  }

  /** A view of the type's whole record. */
  record(id: number): Uint32Array {
    const start = this.#startOf(id);
    return this.#words.subarray(start, start + lengthOf(this.#words[start + 1] ?? 0));
  }

  kindOf(id: number): number {
    return ((this.#words[this.#startOf(id) + 1] ?? 0) >>> 24) & 0x1f;
  }

  nameOf(id: number): string {
    return this.text(this.#words[this.#startOf(id)] ?? 0);
  }

  text(offset: number): string {
    const own = offset - this.#baseStrings.length;
    const [strings, start] = own < 0 ? [this.#baseStrings, offset] : [this.strings, own];
    return strings.toString("latin1", start, strings.indexOf(0, start));
  }

  /** Equal texts have equal hashes, in any BTF. This is much quicker than reading the text. */
  hashOfText(offset: number): number {
    const own = offset - this.#baseStrings.length;
    return own < 0 ? hashOf(this.#baseStrings, offset) : hashOf(this.strings, own);
  }

  /** The structs, unions, enums and typedefs whose name is this one, apart from any flavour. Lower ids come first. */
  named(name: string): number[] {
    const ids: number[] = [];
    const wanted = withoutFlavour(name);
    const bucket = hashOf(Buffer.from(name, "latin1"), 0) % BUCKETS;
    for (let id = this.#buckets[bucket]; id; id = this.#earlier[id])
      if (withoutFlavour(this.nameOf(id)) === wanted) ids.unshift(id);
    return ids;
  }

  /** The functions with these names. Of several with one name, only the first is given, as libbpf would choose. */
  functions(names: string[]): number[] {
    const wanted = new Set(names);
    const hashes = new Set(names.map((name) => hashOf(Buffer.from(name, "latin1"), 0)));
    const ids: number[] = [];
    for (let id = 1; id <= this.count; id++) {
      const at = this.#starts[id] ?? 0;
      const isFunction = (((this.#words[at + 1] ?? 0) >>> 24) & 0x1f) === KIND.function;
      if (isFunction && hashes.has(this.hashOfText(this.#words[at] ?? 0)) && wanted.delete(this.nameOf(id)))
        ids.push(id);
    }
    return ids;
  }

  #startOf(id: number): number {
    const start = id > 0 && id <= this.count ? this.#starts[id] : undefined;
    if (start === undefined) throw malformed(`there is no type ${id}`);
    return start;
  }

  #index(): number {
    const [words, starts, buckets, earlier] = [this.#words, this.#starts, this.#buckets, this.#earlier];
    let id = 0;
    let at = 0;
    while (at < words.length) {
      starts[++id] = at;
      const name = words[at] ?? 0;
      const info = words[at + 1] ?? 0;
      if (name !== 0 && (NAMED_KINDS >>> (info >>> 24)) & 1) {
        const bucket = this.hashOfText(name) % BUCKETS;
        earlier[id] = buckets[bucket] ?? 0;
        buckets[bucket] = id;
      }
      at += lengthOf(info);
    }
    if (at !== words.length) throw malformed(`type ${id} is cut short, or of an unknown kind`);
    return id;
  }
}

/** As for libbpf, a flavour starts at the last three underscores that have other characters on both sides. */
function withoutFlavour(name: string): string {
  return /^(.*[^_])___[^_]/s.exec(name)?.[1] ?? name;
}
