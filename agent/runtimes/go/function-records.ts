// Reads the pclntab one record at a time, so that a large program's table is never in memory whole.
// Sources, in github.com/golang/go: src/runtime/runtime2.go for `_func`, and src/runtime/symtab.go for `funcdata`
// and `funcfile`.
import {
  type ByteSource,
  type ElfFile,
  malformedElf,
  readAddress,
  stringAt,
} from "../../linux/elf/elf-file.ts";
import { FUNCDATA_INLINE_TREE, PCDATA_INLINE_INDEX } from "./inlining.ts";
import { MAX_NAME_BYTES, MAX_PATH_BYTES, type Parts, RECORD, type TableFormat } from "./pclntab.ts";
import { WORD_BYTES } from "./pointers.ts";
import { decodeValues, type ValueTable } from "./value-table.ts";

const NONE = 0xffffffff;
/** This holds a record with all its `pcdata` and `funcdata`. */
const RECORD_BYTES = 192;
const OLDEST_HEADER_BYTES = 16;
/** Nothing gives the length of a string or of a table of values, and most are short. So reads start small. */
const FIRST_READ_BYTES = 256;
const MAX_VALUE_TABLE_BYTES = 256 * 1024;

export interface TableLayout {
  /** Serves only to convert addresses. */
  elf: ElfFile;
  format: TableFormat;
  parts: Parts;
  count: number;
  /** What the functions' addresses are counted from. */
  text: number;
}

/** Names and tables are given by their offsets. A table that is missing has the offset 0. */
export interface FunctionRecord {
  address: number;
  name: number;
  /** The `funcID`, which marks wrappers and some functions of the runtime. */
  kind: number;
  unit: number;
  fileTable: number;
  lineTable: number;
  inlineTable: number;
  /** The list of inlined calls: an address before Go 1.18, and since then an offset from `gofunc`. */
  tree?: number;
}

/** A table that points outside its file causes a "malformed" error or a RangeError. */
export class FunctionRecords {
  readonly #layout: TableLayout;
  readonly #source: ByteSource;
  /** An entry is two numbers of this size: where the code starts, and where the record lies. */
  readonly #numberBytes: number;

  constructor(layout: TableLayout, source: ByteSource) {
    this.#layout = layout;
    this.#source = source;
    this.#numberBytes = layout.format >= 18 ? 4 : WORD_BYTES;
  }

  /** Gives fewer bytes if the file ends first. */
  bytesAt(address: number, length: number): Promise<Buffer> {
    return this.#source.read(this.#layout.elf.dataOffset(address), length);
  }

  async around(address: number): Promise<FunctionRecord | undefined> {
    const { count, text } = this.#layout;
    // One more entry follows the last function, to say where it ends.
    let [low, high] = [0, count + 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (text + this.#number(await this.#entry(middle), 0) <= address) low = middle + 1;
      else high = middle;
    }
    return low > 0 && low <= count ? this.record(low - 1) : undefined;
  }

  async record(index: number): Promise<FunctionRecord> {
    const { format, parts, text } = this.#layout;
    const entry = await this.#entry(index);
    const start = parts.functions + this.#number(entry, this.#numberBytes) + this.#numberBytes;
    const bytes = await this.bytesAt(start, RECORD_BYTES);
    const field = (offset: number): number => bytes.readUInt32LE(offset);
    // The oldest format has no unit, and the newest has one more member before the kind.
    const kindAt = RECORD.kind + { 2: -4, 16: 0, 18: 0, 20: 4 }[format];
    const [tableCount, dataCount] = [field(RECORD.tableCount), bytes.readUInt8(kindAt + 3)];
    const dataAt = kindAt + 4 + 4 * tableCount;
    const padding = format < 18 ? (start + dataAt) % WORD_BYTES : 0;
    const treeIndex = FUNCDATA_INLINE_TREE + Number(format === 2);
    const tree =
      treeIndex < dataCount ? this.#number(bytes, dataAt + padding + this.#numberBytes * treeIndex) : NONE;
    return {
      address: text + this.#number(entry, 0),
      name: field(RECORD.name),
      kind: bytes.readUInt8(kindAt),
      unit: field(RECORD.unit),
      fileTable: field(RECORD.fileTable),
      lineTable: field(RECORD.lineTable),
      inlineTable: tableCount > PCDATA_INLINE_INDEX ? field(kindAt + 4 + 4 * PCDATA_INLINE_INDEX) : 0,
      tree: tree === (format < 18 ? 0 : NONE) || tree === NONE ? undefined : tree,
    };
  }

  name(offset: number): Promise<string> {
    return this.#string(this.#layout.parts.names + offset, MAX_NAME_BYTES);
  }

  /** The path of a file that a function's table of files refers to by this number. */
  async path({ unit }: FunctionRecord, file: number): Promise<string> {
    const { format, parts, count } = this.#layout;
    // In the oldest format, the offset of one list of all files follows the entries.
    const list =
      format === 2
        ? parts.files + (await this.#entry(count)).readUInt32LE(WORD_BYTES)
        : parts.units + 4 * unit;
    const offset = (await this.bytesAt(list + 4 * file, 4)).readUInt32LE(0);
    return offset === NONE ? "" : this.#string(parts.files + offset, MAX_PATH_BYTES);
  }

  async values(offset: number): Promise<ValueTable> {
    if (offset === 0) return decodeValues(Buffer.alloc(0));
    for (let length = FIRST_READ_BYTES; length <= MAX_VALUE_TABLE_BYTES; length *= 4) {
      const table = decodeValues(await this.bytesAt(this.#layout.parts.values + offset, length));
      if (table.isWhole) return table;
    }
    throw malformedElf("a Go function's table is too long");
  }

  #entry(index: number): Promise<Buffer> {
    const { format, parts } = this.#layout;
    const entryBytes = 2 * this.#numberBytes;
    return this.bytesAt(
      parts.functions + (format === 2 ? OLDEST_HEADER_BYTES : 0) + entryBytes * index,
      entryBytes,
    );
  }

  #number(bytes: Buffer, at: number): number {
    return this.#numberBytes === WORD_BYTES ? readAddress(bytes, at) : bytes.readUInt32LE(at);
  }

  async #string(address: number, maxBytes: number): Promise<string> {
    const start = await this.bytesAt(address, FIRST_READ_BYTES);
    return stringAt(start.includes(0) ? start : await this.bytesAt(address, maxBytes), 0, maxBytes);
  }
}
