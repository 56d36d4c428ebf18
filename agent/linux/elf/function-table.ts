// Finds the function at an address, in a symbol table of any size. It keeps 16 bytes for each function, and leaves
// the names in the file unless they are few.
import { type ByteSource, type ElfFile, malformedElf, type Section, viewAddress } from "./elf-file.ts";
import { checkExtent, piecesOf, readPart, viewOf } from "./section-pieces.ts";
import { ENTRY, ENTRY_BYTES, kindAt, type SymbolSections } from "./symbol-entries.ts";

const MAX_FUNCTIONS = 4_000_000;
/** Symbols of other kinds take no memory, but they do take time. */
const MAX_ENTRIES = 16_000_000;
const MAX_KEPT_NAMES_BYTES = 4 * 1024 * 1024;
/** A longer name is cut. A mangled one can then no longer be demangled. */
export const MAX_FUNCTION_NAME_BYTES = 8192;
const USUAL_NAME_BYTES = 512;
/** How many symbols before an address are considered. They may be aliases, or lie inside a larger function. */
const MAX_LOOK_BACK = 32;
const MAX_DISTANCE = 2 ** 32 - 1;
/** The `info` of a global symbol that has no type. */
const GLOBAL_LABEL = 0x10;

/** One function, with all of its names. */
export interface FunctionSymbol {
  address: number;
  nameOffsets: number[];
}

interface Columns {
  /** Pairs of a slot and a distance from the base. Read as 64-bit numbers, they sort by distance. */
  order: Uint32Array;
  /** By slot, pairs of a size and the offset of a name. */
  details: Uint32Array;
  count: number;
}

/** Assembly often leaves out the type of its functions. */
function isCode(elf: ElfFile, view: DataView, at: number): boolean {
  const kind = kindAt(view, at);
  if (kind === "function" || kind === "indirect") return true;
  const section = elf.sections[view.getUint16(at + ENTRY.section, true)];
  return view.getUint8(at + ENTRY.info) === GLOBAL_LABEL && section?.executable === true;
}

/** Gives false if some function did not fit. */
function addFunctions(elf: ElfFile, entries: Buffer, base: number, columns: Columns): boolean {
  const { order, details } = columns;
  const view = viewOf(entries);
  for (let at = 0; at + ENTRY_BYTES <= entries.length; at += ENTRY_BYTES) {
    const distance = viewAddress(view, at + ENTRY.address) - base;
    if (!isCode(elf, view, at) || distance < 0 || distance > MAX_DISTANCE) continue;
    if (columns.count === MAX_FUNCTIONS) return false;
    const slot = columns.count++;
    order[2 * slot] = slot;
    order[2 * slot + 1] = distance;
    details[2 * slot] = Math.min(MAX_DISTANCE, viewAddress(view, at + ENTRY.size));
    details[2 * slot + 1] = view.getUint32(at + ENTRY.name, true);
  }
  return true;
}

/** Of several names for one function, people know the one with the fewest underscores in front. */
function bestFirst(a: string, b: string): number {
  return a.search(/[^_]/) - b.search(/[^_]/) || a.length - b.length || Number(a > b) - Number(a < b);
}

export class FunctionTable {
  /** It is false if the table has more symbols than we read. */
  readonly isComplete: boolean;
  readonly #base: number;
  readonly #columns: Columns;
  readonly #names: Section | Buffer;

  private constructor(base: number, columns: Columns, names: Section | Buffer, isComplete: boolean) {
    this.#base = base;
    this.#columns = columns;
    this.#names = names;
    this.isComplete = isComplete;
  }

  /** Set `keepsNames` if the file cannot be read again later. */
  static async read(
    elf: ElfFile,
    { entries, names }: SymbolSections,
    keepsNames = false,
  ): Promise<FunctionTable> {
    const { source } = elf;
    for (const section of [entries, names]) checkExtent(source, section);
    if (names.size === 0) throw malformedElf(`section ${entries.name} has no names`);
    const size = Math.min(entries.size, MAX_ENTRIES * ENTRY_BYTES);
    // Pages that are never written take no memory, so there is no need to count the functions first.
    const room = 2 * Math.min(MAX_FUNCTIONS, Math.floor(size / ENTRY_BYTES));
    const columns = { order: new Uint32Array(room), details: new Uint32Array(room), count: 0 };
    const base = elf.sections.reduce(
      (lowest, { executable, address }) => (executable ? Math.min(lowest, address) : lowest),
      Number.POSITIVE_INFINITY,
    );
    let fits = true;
    for await (const { bytes } of piecesOf(source, { ...entries, size })) {
      fits = addFunctions(elf, bytes, base, columns);
      if (!fits) break;
    }
    new BigUint64Array(columns.order.buffer, 0, columns.count).sort();
    const kept =
      keepsNames || names.size <= MAX_KEPT_NAMES_BYTES ? await readPart(source, names, 0, names.size) : names;
    return new FunctionTable(base, columns, kept, fits && size === entries.size);
  }

  get bytes(): number {
    return 16 * this.#columns.count + (Buffer.isBuffer(this.#names) ? this.#names.length : 0);
  }

  /**
   * Finds the innermost function that holds an address. A symbol without a size reaches to the next symbol, but
   * counts only if it lies at or after `unsizedFrom`.
   */
  at(address: number, unsizedFrom = address): FunctionSymbol | undefined {
    const distance = address - this.#base;
    const last = this.#countAtOrBelow(distance) - 1;
    const { order, details } = this.#columns;
    const nearby = Array.from({ length: Math.min(last + 1, MAX_LOOK_BACK) }, (_, back) => {
      const [slot = 0, start = 0] = order.subarray(2 * (last - back), 2 * (last - back + 1));
      return { start, size: details[2 * slot] ?? 0, nameOffset: details[2 * slot + 1] ?? 0 };
    });
    let found = nearby.filter(({ start, size }) => distance < start + size);
    if (found.length === 0) {
      const nearest = nearby.filter(({ start }) => start === nearby[0]?.start);
      // If a function of known size starts there and has ended, then so has a label at its start.
      if (nearest.every(({ start, size }) => size === 0 && this.#base + start >= unsizedFrom))
        found = nearest;
    }
    const start = found[0]?.start;
    if (start === undefined) return undefined;
    const nameOffsets = found.filter((it) => it.start === start).map(({ nameOffset }) => nameOffset);
    return { address: this.#base + start, nameOffsets };
  }

  /** Gives the best of a function's names, without a version such as `@@GLIBC_2.34`. `source` is the table's file. */
  async nameOf({ nameOffsets }: FunctionSymbol, source: ByteSource): Promise<string | undefined> {
    const names: string[] = [];
    for (const at of nameOffsets) {
      let bytes = await this.#readName(source, at, USUAL_NAME_BYTES);
      if (!bytes.includes(0)) bytes = await this.#readName(source, at, MAX_FUNCTION_NAME_BYTES);
      if (bytes.length === 0) throw malformedElf("a symbol's name lies past the end of its table");
      const end = bytes.indexOf(0);
      names.push(bytes.toString("utf8", 0, end < 0 ? bytes.length : end).replace(/@@?[A-Za-z][\w.]*$/, ""));
    }
    return names.filter(Boolean).sort(bestFirst)[0];
  }

  async #readName(source: ByteSource, at: number, length: number): Promise<Buffer> {
    const names = this.#names;
    return Buffer.isBuffer(names) ? names.subarray(at, at + length) : readPart(source, names, at, length);
  }

  #countAtOrBelow(distance: number): number {
    const { order, count } = this.#columns;
    let [low, high] = [0, count];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((order[2 * middle + 1] ?? 0) <= distance) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
