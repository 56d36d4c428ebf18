// One compilation unit, which describes one source file. It resolves the values of its entries.
// Sources, in https://dwarfstd.org/doc/DWARF5.pdf: section 7.5.1 for the header, and 2.17.3 for lists of ranges.
import { ByteCursor } from "../elf/cursor.ts";
import { malformedElf, readAddress } from "../elf/elf-file.ts";
import { type Abbreviations, EntryCursor, parseAbbreviations, type Value, type Values } from "./entries.ts";
import { type DebugReader, parseAt, type SectionName } from "./sections.ts";

const HEADER_BYTES = { 4: 11, 5: 12 };
/** Lengths from here up mark 64-bit DWARF, which compilers write only when asked to. */
const RESERVED_LENGTHS = 0xfffffff0;
/** Compilation units and partial ones. The other types hold no code. */
const UNIT_TYPES = [1, 3];
const ADDRESS_BYTES = 8;
const ABBREVIATIONS_BYTES = { first: 8 * 1024, most: 128 * 1024 };
const ENTRY_BYTES = { first: 128, most: 16 * 1024 };
const LIST_BYTES = { first: 64, most: 512 * 1024 };
const TEXT_BYTES = { first: 256, most: 8 * 1024 };

export type Range = [start: number, end: number];
/** An item of DWARF 5's lists of ranges. */
type ListItem = [kind: number, first: number, second: number];
const ITEM = {
  end: 0,
  baseIndex: 1,
  indexes: 2,
  indexAndLength: 3,
  offsets: 4,
  base: 5,
  addresses: 6,
  addressAndLength: 7,
};

function parseList(bytes: Buffer): ListItem[] {
  const [cursor, items]: [ByteCursor, ListItem[]] = [new ByteCursor(bytes, 0), []];
  const address = (): number => readAddress(bytes, (cursor.at += ADDRESS_BYTES) - ADDRESS_BYTES);
  for (let kind = cursor.byte(); kind !== ITEM.end; kind = cursor.byte()) {
    if (kind > ITEM.addressAndLength) throw malformedElf("a list of ranges has an unknown item");
    const first = kind < ITEM.base ? cursor.leb128() : address();
    if (kind === ITEM.base || kind === ITEM.baseIndex) items.push([kind, first, 0]);
    else items.push([kind, first, kind === ITEM.addresses ? address() : cursor.leb128()]);
  }
  return items;
}

/** Before DWARF 5 a list held pairs of offsets. Two zeros end it, and the highest number marks a new base. */
function parseOldList(bytes: Buffer): ListItem[] {
  const items: ListItem[] = [];
  for (let at = 0; ; at += 2 * ADDRESS_BYTES) {
    const [first, second] = [readAddress(bytes, at), readAddress(bytes, at + ADDRESS_BYTES)];
    if (first === 0 && second === 0) return items;
    items.push(bytes.readBigInt64LE(at) === -1n ? [ITEM.base, second, 0] : [ITEM.offsets, first, second]);
  }
}

function parseText(bytes: Buffer): string {
  const end = bytes.indexOf(0);
  if (end < 0) throw new RangeError("the text has no end");
  return bytes.toString("utf8", 0, end);
}

export class Unit {
  /** These three are offsets in .debug_info. */
  readonly start: number;
  readonly firstEntry: number;
  readonly end: number;
  /** False for a unit that can only be skipped. */
  readonly isReadable: boolean;
  /** The values of the first entry, which describes the unit itself. `readRoot` sets them. */
  root: Values = {};
  readonly #isOld: boolean;
  readonly #abbreviationsAt: number;

  private constructor(header: Buffer, start: number) {
    const version = header.readUInt16LE(4);
    this.#isOld = version < 5;
    this.#abbreviationsAt = header.readUInt32LE(this.#isOld ? 6 : 8);
    this.start = start;
    this.firstEntry = start + HEADER_BYTES[this.#isOld ? 4 : 5];
    this.end = start + 4 + header.readUInt32LE(0);
    this.isReadable = this.#isOld
      ? version >= 3 && header[10] === ADDRESS_BYTES
      : version === 5 && UNIT_TYPES.includes(header.readUInt8(6)) && header[7] === ADDRESS_BYTES;
  }

  /** Gives undefined after the last unit. */
  static async at(reader: DebugReader, start: number): Promise<Unit | undefined> {
    const header = await reader.read("info", start, HEADER_BYTES[5]);
    const isUnit = header.length === HEADER_BYTES[5] && header.readUInt32LE(0) < RESERVED_LENGTHS;
    return isUnit ? new Unit(header, start) : undefined;
  }

  abbreviations(reader: DebugReader): Promise<Abbreviations> {
    return parseAt(reader, ["abbrev", this.#abbreviationsAt], ABBREVIATIONS_BYTES, parseAbbreviations);
  }

  async readRoot(reader: DebugReader): Promise<void> {
    this.root = (await this.entry(reader, await this.abbreviations(reader), this.firstEntry)).values;
  }

  entry(
    reader: DebugReader,
    abbreviations: Abbreviations,
    offset: number,
  ): Promise<{ tag: number; values: Values }> {
    return parseAt(reader, ["info", offset], ENTRY_BYTES, (bytes) => {
      const [cursor, values] = [new EntryCursor(bytes, offset, abbreviations), {}];
      const abbreviation = cursor.next();
      if (abbreviation) cursor.readValues(abbreviation, values);
      return { tag: abbreviation?.tag ?? 0, values };
    });
  }

  /** The offset of the entry that a value refers to, unless that lies in another file. */
  target(value: Value | undefined): number | undefined {
    if (value?.kind === "unitOffset") return this.start + value.number;
    return value?.kind === "offset" ? value.number : undefined;
  }

  /** Gives undefined for a text that lies in another file, or is too long. */
  async text(reader: DebugReader, value: Value | undefined): Promise<string | undefined> {
    if (!value || value.kind === "other") return undefined;
    const { kind, number } = value;
    const at =
      kind === "index" ? await this.#offsetAt(reader, "str_offsets", this.root.stringsBase, number) : number;
    return parseAt(reader, [kind === "text" ? "info" : "str", at], TEXT_BYTES, parseText).catch(
      (error: unknown) => {
        if (error instanceof RangeError) return undefined;
        throw error;
      },
    );
  }

  /** The addresses of an entry's code. */
  async ranges(reader: DebugReader, { lowPc, highPc, ranges }: Values): Promise<Range[]> {
    if (ranges) return this.#listed(reader, ranges);
    if (!lowPc || !highPc) return [];
    const start = await this.#address(reader, lowPc);
    return [[start, highPc.kind === "number" ? start + highPc.number : await this.#address(reader, highPc)]];
  }

  async #listed(reader: DebugReader, { kind, number }: Value): Promise<Range[]> {
    const { lowPc, rangesBase } = this.root;
    const at =
      kind === "index"
        ? (rangesBase?.number ?? 0) + (await this.#offsetAt(reader, "rnglists", rangesBase, number))
        : number;
    const items = this.#isOld
      ? await parseAt(reader, ["ranges", at], LIST_BYTES, parseOldList)
      : await parseAt(reader, ["rnglists", at], LIST_BYTES, parseList);
    const indexed = (index: number): Promise<number> =>
      this.#address(reader, { kind: "index", number: index });
    const ranges: Range[] = [];
    let base = lowPc ? await this.#address(reader, lowPc) : 0;
    for (const [item, first, second] of items) {
      const start = item <= ITEM.indexAndLength ? await indexed(first) : first;
      if (item === ITEM.base || item === ITEM.baseIndex) base = start;
      else if (item === ITEM.offsets) ranges.push([base + first, base + second]);
      else if (item === ITEM.indexes) ranges.push([start, await indexed(second)]);
      else ranges.push([start, item === ITEM.addresses ? second : start + second]);
    }
    return ranges;
  }

  async #address(reader: DebugReader, { kind, number }: Value): Promise<number> {
    if (kind !== "index") return number;
    const at = (this.root.addressesBase?.number ?? 0) + number * ADDRESS_BYTES;
    return readAddress(await reader.read("addr", at, ADDRESS_BYTES), 0);
  }

  async #offsetAt(
    reader: DebugReader,
    name: SectionName,
    base: Value | undefined,
    index: number,
  ): Promise<number> {
    return (await reader.read(name, (base?.number ?? 0) + 4 * index, 4)).readUInt32LE(0);
  }
}
