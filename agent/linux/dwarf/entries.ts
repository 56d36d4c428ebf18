// Decodes the entries of .debug_info, which describe a program's functions, types and variables as a tree.
// Source: section 7.5 of https://dwarfstd.org/doc/DWARF5.pdf
import { ByteCursor } from "../elf/cursor.ts";
import { malformedElf } from "../elf/elf-file.ts";

/** The attributes that we use. 0x2007 is the linkage name of compilers before DWARF 4. */
const ATTRIBUTES = {
  3: "name",
  17: "lowPc",
  18: "highPc",
  49: "origin",
  71: "origin",
  85: "ranges",
  110: "linkageName",
  114: "stringsBase",
  115: "addressesBase",
  116: "rangesBase",
  8199: "linkageName",
} as const;
type AttributeName = (typeof ATTRIBUTES)[keyof typeof ATTRIBUTES];

/** What a value's number means. An offset or an index is into the section that the attribute implies. */
type Kind = "number" | "address" | "index" | "offset" | "unitOffset" | "text" | "other";
/** A number of bytes, or a LEB128 number. For a block, that number says how many more bytes follow. */
type Form = [kind: Kind | "block", size: number | "leb"];

const IMPLICIT_CONST = 0x21;
const FORMS = new Map<number, Form>([
  [0x01, ["address", 8]], // addr
  [0x03, ["block", 2]], // block2
  [0x04, ["block", 4]], // block4
  [0x05, ["number", 2]], // data2
  [0x06, ["number", 4]], // data4
  [0x07, ["number", 8]], // data8
  [0x08, ["text", 0]], // string
  [0x09, ["block", "leb"]], // block
  [0x0a, ["block", 1]], // block1
  [0x0b, ["number", 1]], // data1
  [0x0c, ["other", 1]], // flag
  [0x0d, ["other", "leb"]], // sdata
  [0x0e, ["offset", 4]], // strp
  [0x0f, ["number", "leb"]], // udata
  [0x10, ["offset", 4]], // ref_addr
  [0x11, ["unitOffset", 1]], // ref1
  [0x12, ["unitOffset", 2]], // ref2
  [0x13, ["unitOffset", 4]], // ref4
  [0x14, ["unitOffset", 8]], // ref8
  [0x15, ["unitOffset", "leb"]], // ref_udata
  [0x17, ["offset", 4]], // sec_offset
  [0x18, ["block", "leb"]], // exprloc
  [0x19, ["other", 0]], // flag_present
  [0x1a, ["index", "leb"]], // strx
  [0x1b, ["index", "leb"]], // addrx
  [0x1c, ["other", 4]], // ref_sup4
  [0x1d, ["other", 4]], // strp_sup
  [0x1e, ["other", 16]], // data16
  [0x1f, ["other", 4]], // line_strp
  [0x20, ["other", 8]], // ref_sig8
  [IMPLICIT_CONST, ["number", 0]],
  [0x22, ["index", "leb"]], // loclistx
  [0x23, ["index", "leb"]], // rnglistx
  [0x24, ["other", 8]], // ref_sup8
  ...[1, 2, 3, 4].map((size): [number, Form] => [0x24 + size, ["index", size]]), // strx1 to strx4
  ...[1, 2, 3, 4].map((size): [number, Form] => [0x28 + size, ["index", size]]), // addrx1 to addrx4
  [0x1f01, ["other", "leb"]], // GNU_addr_index
  [0x1f02, ["other", "leb"]], // GNU_str_index
  [0x1f20, ["other", 4]], // GNU_ref_alt
  [0x1f21, ["other", 4]], // GNU_strp_alt
]);
const MAX_ATTRIBUTES = 64;

interface Attribute {
  name: AttributeName | undefined;
  form: Form | undefined;
  constant: number;
}

/** Most attributes are only skipped, and those of one form share an object to save memory. */
const SKIPPED = new Map<number, Attribute>(
  FORMS.entries().map(([code, form]) => [code, { name: undefined, form, constant: 0 }]),
);

/** The shape that many entries share. */
export interface Abbreviation {
  tag: number;
  hasChildren: boolean;
  attributes: Attribute[];
}

export type Abbreviations = Map<number, Abbreviation>;

/** A text's number is its offset in .debug_info. */
export interface Value {
  kind: Kind;
  number: number;
}

export type Values = Partial<Record<AttributeName, Value>>;

export function parseAbbreviations(bytes: Buffer): Abbreviations {
  const [cursor, table] = [new ByteCursor(bytes, 0), new Map<number, Abbreviation>()];
  const names: Record<number, AttributeName | undefined> = ATTRIBUTES;
  for (let code = cursor.leb128(); code !== 0; code = cursor.leb128()) {
    const abbreviation: Abbreviation = {
      tag: cursor.leb128(),
      hasChildren: cursor.byte() > 0,
      attributes: [],
    };
    for (
      let name = cursor.leb128(), form = cursor.leb128();
      name !== 0;
      name = cursor.leb128(), form = cursor.leb128()
    ) {
      const constant = form === IMPLICIT_CONST ? cursor.leb128() : 0;
      const shared = names[name] ? undefined : SKIPPED.get(form);
      if (
        abbreviation.attributes.push(shared ?? { name: names[name], form: FORMS.get(form), constant }) >
        MAX_ATTRIBUTES
      )
        throw malformedElf("a debugging entry has too many attributes");
    }
    table.set(code, abbreviation);
  }
  return table;
}

/** Reads entries one after another. Reading past the end throws a RangeError. */
export class EntryCursor {
  readonly #bytes: Buffer;
  readonly #cursor: ByteCursor;
  readonly #start: number;
  readonly #abbreviations: Abbreviations;

  /** `start` is the offset of the bytes in .debug_info. */
  constructor(bytes: Buffer, start: number, abbreviations: Abbreviations) {
    this.#bytes = bytes;
    this.#cursor = new ByteCursor(bytes, 0);
    this.#start = start;
    this.#abbreviations = abbreviations;
  }

  get offset(): number {
    return this.#start + this.#cursor.at;
  }

  /** Gives undefined at the end of a list of children. Otherwise `readValues` must be called next. */
  next(): Abbreviation | undefined {
    const code = this.#cursor.leb128();
    const abbreviation = this.#abbreviations.get(code);
    if (code !== 0 && !abbreviation) throw malformedElf("a debugging entry has an unknown shape");
    return abbreviation;
  }

  /** Only moves past the values if there is nowhere to put them. */
  readValues({ attributes }: Abbreviation, values?: Values): void {
    for (const { name, form, constant } of attributes) {
      if (!form) throw malformedElf("a debugging entry has a value of an unknown form");
      const kind = form[0];
      const number = kind === "text" ? this.#skipText() : constant + this.#number(form[1]);
      if (kind === "block") this.#cursor.at += number;
      else if (name && values) values[name] = { kind, number };
    }
  }

  #number(size: Form[1]): number {
    if (size === "leb") return this.#cursor.leb128();
    const { at } = this.#cursor;
    this.#cursor.at += size;
    if (size < 8) return size > 0 ? this.#bytes.readUIntLE(at, size) : 0;
    return this.#bytes.readUInt32LE(at) + this.#bytes.readUInt32LE(at + 4) * 2 ** 32;
  }

  #skipText(): number {
    const { offset } = this;
    while (this.#cursor.byte() !== 0);
    return offset;
  }
}
