// Reads any function's record in the pclntab, the table that Go keeps for its stack traces and that stripping leaves
// in place. function-table.ts reads only the runtime's own functions, which is much quicker in a large program.
// Sources, in github.com/golang/go: src/debug/gosym/pclntab.go for the four formats, and src/runtime/runtime2.go for
// `_func`.
import { type ElfFile, malformedElf, readAddress, stringAt } from "../../linux/elf/elf-file.ts";
import { moduleCandidates } from "./function-table.ts";
import { pointerAt, WORD_BYTES } from "./pointers.ts";
import { decodeValues } from "./value-table.ts";

/** Each format is named after the release of Go that brought it, so 20 is Go 1.20's. */
export type TableFormat = 2 | 16 | 18 | 20;

const FORMATS: Record<number, TableFormat> = {
  0xfffffffb: 2,
  0xfffffffa: 16,
  0xfffffff0: 18,
  0xfffffff1: 20,
};
const HEADER_BYTES = 72;
export const MODULE_TEXT = 176;
/** Offsets in `_func`, counted from the end of its first member, whose size depends on the format. */
export const RECORD = { name: 0, fileTable: 16, lineTable: 20, tableCount: 24, unit: 28, kind: 32 };
/** This is several times what the largest programs have. */
export const MAX_FUNCTIONS = 1_000_000;
/** The most names that one search decodes. */
const MAX_CANDIDATES = 200_000;
export const MAX_NAME_BYTES = 2048;
export const MAX_PATH_BYTES = 4096;
const MAX_VALUE_TABLE_BYTES = 64 * 1024;

export interface GoRecord {
  index: number;
  name: string;
  address: number;
  /** Includes the padding that follows the code. */
  size: number;
}

/** The addresses of the table's parts, in the order in which they lie. */
export interface Parts {
  names: number;
  units: number;
  files: number;
  values: number;
  functions: number;
}

export interface Located {
  format: TableFormat;
  address: number;
  header: Buffer;
  /** The address of the runtime's `moduledata`. It is not looked for in the oldest format. */
  module: number;
}

/** Reads up to `length` bytes, and fewer if their section ends first. */
export async function readInSection(elf: ElfFile, address: number, length: number): Promise<Buffer> {
  const section = elf.sectionAt(address);
  if (!section) throw malformedElf("its table of Go functions points outside the file");
  return elf.dataAt(address, Math.max(0, Math.min(length, section.address + section.size - address)));
}

export async function locate(elf: ElfFile): Promise<Located | undefined> {
  const tableAt = async (address: number, module: number): Promise<Located | undefined> => {
    const header = elf.sectionAt(address) && (await readInSection(elf, address, HEADER_BYTES));
    const format = header?.length === HEADER_BYTES ? FORMATS[header.readUInt32LE(0)] : undefined;
    return header && format && { format, address, header, module };
  };
  for (const module of await moduleCandidates(elf)) {
    const found = await tableAt(await pointerAt(elf, module), module);
    if (found) return found;
  }
  const section = elf.section(".gopclntab") ?? elf.section(".data.rel.ro.gopclntab");
  const oldest = section && (await tableAt(section.address, 0));
  return oldest?.format === 2 ? oldest : undefined;
}

export function partsOf({ format, address, header }: Located): Parts {
  const part = (index: number): number =>
    address + (format === 2 ? 0 : readAddress(header, (format === 16 ? 24 : 32) + WORD_BYTES * index));
  return { names: part(0), units: part(1), files: part(2), values: part(3), functions: part(4) };
}

/** The keys are sections' cached contents, so a table is freed along with them. */
const tables = new WeakMap<Buffer, Promise<Pclntab | undefined>>();

export class Pclntab {
  readonly format: TableFormat;
  readonly module: number;
  readonly count: number;
  /** Holds the names of the functions, and also of those that exist only where they were inlined. */
  readonly names: Buffer;
  readonly #elf: ElfFile;
  readonly #parts: Parts;
  readonly #functions: Buffer;
  readonly #text: number;

  private constructor(elf: ElfFile, located: Located, names: Buffer, functions: Buffer, text: number) {
    this.format = located.format;
    this.module = located.module;
    this.count = readAddress(located.header, 8);
    this.names = names;
    this.#elf = elf;
    this.#parts = partsOf(located);
    this.#functions = functions;
    this.#text = text;
    if (this.count > MAX_FUNCTIONS || this.#entryAt(this.count + 1) > functions.length + WORD_BYTES)
      throw malformedElf("its table of Go functions has an impossible length");
  }

  /** Gives undefined if the file is not Go's, or if its table is obfuscated or of an unknown format. */
  static async of(elf: ElfFile): Promise<Pclntab | undefined> {
    const marker = elf.section(".go.module") ?? elf.section(".noptrdata");
    if (!marker) return undefined;
    const key = await elf.contents(marker);
    const table = tables.get(key) ?? Pclntab.#read(elf);
    tables.set(key, table);
    return table;
  }

  static async #read(elf: ElfFile): Promise<Pclntab | undefined> {
    const located = await locate(elf);
    if (!located) return undefined;
    const { format, address, module } = located;
    if (format === 2) {
      const whole = await readInSection(elf, address, Number.POSITIVE_INFINITY);
      return new Pclntab(elf, located, whole, whole, 0);
    }
    const parts = partsOf(located);
    // The fifth slice of `moduledata` spans the functions' entries and records.
    const functionsBytes = readAddress(await elf.dataAt(module + 14 * WORD_BYTES, WORD_BYTES), 0);
    const [names, functions, text] = await Promise.all([
      readInSection(elf, parts.names, parts.units - parts.names),
      readInSection(elf, parts.functions, functionsBytes),
      format === 16 ? 0 : pointerAt(elf, module + MODULE_TEXT),
    ]);
    return new Pclntab(elf, located, names, functions, text);
  }

  /** The functions whose names start with this text. */
  startingWith(prefix: string, limit: number, accepts?: (name: string) => boolean): GoRecord[] {
    const wanted = Buffer.from(prefix);
    const found: GoRecord[] = [];
    for (
      let index = 0, left = MAX_CANDIDATES;
      index < this.count && found.length < limit && left > 0;
      index++
    ) {
      const name = this.#field(index, RECORD.name);
      let matched = wanted.length;
      while (matched > 0 && this.names[name + matched - 1] === wanted[matched - 1]) matched--;
      if (matched > 0) continue;
      left--;
      if (accepts?.(this.nameAt(name)) !== false) found.push(this.record(index));
    }
    return found;
  }

  around(address: number): GoRecord | undefined {
    let [low, high] = [0, this.count + 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#addressOf(middle) <= address) low = middle + 1;
      else high = middle;
    }
    return low > 0 && low <= this.count ? this.record(low - 1) : undefined;
  }

  record(index: number): GoRecord {
    const address = this.#addressOf(index);
    const name = this.nameAt(this.#field(index, RECORD.name));
    return { index, name, address, size: this.#addressOf(index + 1) - address };
  }

  nameAt(offset: number): string {
    return stringAt(this.names, offset, MAX_NAME_BYTES);
  }

  /** The file in which a function starts. It is empty for C code, and undefined in the oldest format. */
  async sourceOf({ index }: GoRecord): Promise<string | undefined> {
    if (this.format === 2) return undefined;
    const [file = -1] = await this.#values(this.#field(index, RECORD.fileTable), 16);
    if (file < 0) return "";
    const slot = this.#parts.units + 4 * (this.#field(index, RECORD.unit) + file);
    const path = this.#parts.files + (await this.#elf.dataAt(slot, 4)).readUInt32LE(0);
    return stringAt(await readInSection(this.#elf, path, MAX_PATH_BYTES), 0, MAX_PATH_BYTES);
  }

  /** Whether the record has a `funcID`. Outside the runtime, only the compiler's wrappers have one. */
  isSpecial({ index }: GoRecord): boolean {
    return (this.#field(index, this.#kindOffset) & 0xff) > 0;
  }

  /** The values of one of a function's `pcdata` tables. This needs the format of Go 1.18 or later. */
  async pcData(index: number, table: number): Promise<number[]> {
    if (table >= this.#field(index, RECORD.tableCount)) return [];
    return this.#values(this.#field(index, this.#kindOffset + 4 + 4 * table), MAX_VALUE_TABLE_BYTES);
  }

  /** The offset of one of a function's `funcdata`. This needs the format of Go 1.18 or later. */
  funcData(index: number, kind: number): number | undefined {
    if (kind >= this.#field(index, this.#kindOffset) >>> 24) return undefined;
    const offset = this.#field(
      index,
      this.#kindOffset + 4 * (1 + this.#field(index, RECORD.tableCount) + kind),
    );
    return offset === 0xffffffff ? undefined : offset;
  }

  get #kindOffset(): number {
    return RECORD.kind + (this.format === 20 ? 4 : 0);
  }

  /** An entry is two numbers of this size: where the code starts, and where the record lies. */
  get #numberBytes(): number {
    return this.format >= 18 ? 4 : WORD_BYTES;
  }

  async #values(offset: number, maxBytes: number): Promise<number[]> {
    return offset
      ? decodeValues(await readInSection(this.#elf, this.#parts.values + offset, maxBytes)).values
      : [];
  }

  #entryAt(index: number): number {
    return (this.format === 2 ? 16 : 0) + 2 * this.#numberBytes * index;
  }

  #number(at: number): number {
    return at + 4 <= this.#functions.length ? this.#functions.readUInt32LE(at) : 0;
  }

  #addressOf(index: number): number {
    return this.#text + this.#number(this.#entryAt(index));
  }

  #field(index: number, offset: number): number {
    return this.#number(this.#number(this.#entryAt(index) + this.#numberBytes) + this.#numberBytes + offset);
  }
}
