// Finds the calls that a compiler inlined at an address, from a file's DWARF debugging information. Only the units
// that hold the addresses asked for are read whole.
// Source: section 3.3.8 of https://dwarfstd.org/doc/DWARF5.pdf
import { hasCode } from "../../../base/error.ts";
import { lastAtOrBefore } from "../../../base/search.ts";
import type { ElfFile } from "../elf/elf-file.ts";
import { type DebugReader, DebugSections, type Means } from "./sections.ts";
import { Unit } from "./unit.ts";
import { indexCalls, indexUnit, TAG, type UnitIndex } from "./unit-index.ts";

const MAX_UNITS = 20_000;
const BYTES_PER_UNIT = 512;
const BYTES_PER_RANGE = 80;
/** Comparing this many numbers counts as one step of work. */
const NUMBERS_PER_STEP = 16;
const MAX_INLINE_DEPTH = 128;
/** The most references that are followed from a call to its function's declaration. */
const MAX_ORIGINS = 8;
const MAX_SCOPES = 16;
const MANGLED = /^_[ZR]/;

export interface InlinedCall {
  /** The offset of the function's declaration, which is the same for all its calls in a unit. */
  origin: number;
  /** It is mangled if the compiler has recorded it so. */
  symbol: string;
}

interface UnitRange {
  start: number;
  end: number;
  unit: Unit;
}

/** What an entry says of itself, together with the entries that it completes. */
interface Declaration {
  tag: number;
  name: string | undefined;
  linkageName: string | undefined;
  /** Where the last of those entries lies. */
  offset: number;
}

/** Something that could not be read counts as missing from then on, unless a later try may succeed. */
function readOnce<Result>(
  known: Map<number, Promise<Result | undefined>>,
  key: number,
  read: () => Promise<Result>,
): Promise<Result | undefined> {
  const result =
    known.get(key) ??
    read().catch((error: unknown) => {
      if (!hasCode(error, "unavailable")) return undefined;
      known.delete(key);
      throw error;
    });
  known.set(key, result);
  return result;
}

export class InlinedCalls {
  readonly #sections: DebugSections;
  /** A linker gives the functions that it has dropped an address at or near 0, and leaves their entries. */
  readonly #firstCode: number;
  readonly #units: Unit[] = [];
  readonly #ranges: UnitRange[] = [];
  /** These two are by the offset of the unit or function. */
  readonly #indexes = new Map<number, Promise<UnitIndex | undefined>>();
  readonly #calls = new Map<number, Promise<Float64Array | undefined>>();

  private constructor(sections: DebugSections, { sections: all }: ElfFile) {
    this.#sections = sections;
    this.#firstCode = all.reduce(
      (low, it) => (it.executable ? Math.min(low, it.address) : low),
      Number.MAX_VALUE,
    );
  }

  /** Gives undefined if the file has no debugging information, or too much. */
  static async of(elf: ElfFile, means: Means): Promise<InlinedCalls | undefined> {
    const sections = await DebugSections.of(elf, means);
    if (!sections) return undefined;
    const calls = new InlinedCalls(sections, elf);
    const reader = sections.reader(means);
    // Clang writes no .debug_aranges, so each unit's own first entry has to say where its code lies.
    for (let unit = await Unit.at(reader, 0), count = 0; unit; unit = await Unit.at(reader, unit.end)) {
      if (++count > MAX_UNITS) return undefined;
      if (!unit.isReadable) continue;
      await unit.readRoot(reader);
      const ranges = (await unit.ranges(reader, unit.root)).filter(
        ([start, end]) => start >= calls.#firstCode && end > start,
      );
      reader.reserve(BYTES_PER_UNIT + BYTES_PER_RANGE * ranges.length);
      calls.#units.push(unit);
      for (const [start, end] of ranges) calls.#ranges.push({ start, end, unit });
    }
    // Of several units that claim one copy of a template, the linker has kept the first's.
    calls.#ranges.sort((a, b) => a.start - b.start || b.unit.start - a.unit.start);
    return calls;
  }

  /**
   * Gives the functions that were inlined at an address, innermost first, without the one that holds the code.
   * Malformed information causes an error.
   */
  async at(address: number, means: Means): Promise<InlinedCall[]> {
    const range = lastAtOrBefore(this.#ranges, ({ start }) => start <= address);
    if (!range || address >= range.end) return [];
    const reader = this.#sections.reader(means);
    const calls: InlinedCall[] = [];
    for (const offset of await this.#callsAt(reader, range.unit, address)) {
      const declaration = await this.#declarationOf(reader, offset);
      const symbol = await this.#nameOf(reader, declaration);
      if (symbol) calls.unshift({ origin: declaration.offset, symbol });
    }
    return calls;
  }

  #indexOf(reader: DebugReader, unit: Unit): Promise<UnitIndex | undefined> {
    return readOnce(this.#indexes, unit.start, () => indexUnit(reader, unit));
  }

  /** The offsets of the entries of the calls that hold an address, outermost first. */
  async #callsAt(reader: DebugReader, unit: Unit, address: number): Promise<number[]> {
    const index = await this.#indexOf(reader, unit);
    const [place] = index ? await this.#rowsAround(reader, index.functions, address) : [];
    if (!index || !place) return [];
    const calls = await readOnce(this.#calls, place[0], () =>
      indexCalls(reader, unit, index.abbreviations, place),
    );
    const found: number[] = [];
    for (const [offset, depth] of calls ? await this.#rowsAround(reader, calls, address) : [])
      if (depth === found.length) found.push(offset);
    return found;
  }

  /** Rows are two addresses and two more numbers. Gives those two numbers of each row that holds the address. */
  async #rowsAround(reader: DebugReader, rows: Float64Array, address: number): Promise<[number, number][]> {
    await reader.spend(rows.length / NUMBERS_PER_STEP);
    const found: [number, number][] = [];
    for (let at = 0; at < rows.length && found.length < MAX_INLINE_DEPTH; at += 4) {
      const start = rows[at] ?? 0;
      if (start >= this.#firstCode && start <= address && address < (rows[at + 1] ?? 0))
        found.push([rows[at + 2] ?? 0, rows[at + 3] ?? 0]);
    }
    return found;
  }

  /** With link-time optimisation, a call and its function's declaration often lie in different units. */
  async #placeOf(reader: DebugReader, offset: number): Promise<{ unit: Unit; index: UnitIndex } | undefined> {
    const unit = lastAtOrBefore(this.#units, ({ start }) => start <= offset);
    const index = unit && offset < unit.end ? await this.#indexOf(reader, unit) : undefined;
    return unit && index && { unit, index };
  }

  async #declarationOf(reader: DebugReader, first: number): Promise<Declaration> {
    const found: Declaration = { tag: 0, name: undefined, linkageName: undefined, offset: first };
    let offset: number | undefined = first;
    for (let count = 0; offset !== undefined && count < MAX_ORIGINS; count++) {
      const place = await this.#placeOf(reader, offset);
      if (!place) break;
      const { tag, values } = await place.unit.entry(reader, place.index.abbreviations, offset);
      found.name ??= await place.unit.text(reader, values.name);
      found.linkageName ??= await place.unit.text(reader, values.linkageName);
      Object.assign(found, { tag, offset });
      offset = place.unit.target(values.origin);
    }
    return found;
  }

  /** GCC records no mangled name for a function that other files cannot see, so its scopes must give the full name. */
  async #nameOf(reader: DebugReader, inlined: Declaration): Promise<string | undefined> {
    let declaration = inlined;
    // In C, a linkage name is an alias such as glibc's `__GI_memcpy`.
    if (MANGLED.test(declaration.linkageName ?? "")) return declaration.linkageName;
    if (!declaration.name) return undefined;
    const parts = [declaration.name];
    while (parts.length < MAX_SCOPES) {
      const { offset } = declaration;
      const scopes = (await this.#placeOf(reader, offset))?.index.scopes ?? new Uint32Array();
      await reader.spend(scopes.length / NUMBERS_PER_STEP);
      // Scopes are listed in the order in which they end, so the first that fits is the innermost.
      const scope = scopes.find(
        (start, at) => at % 2 === 0 && start < offset && offset < (scopes[at + 1] ?? 0),
      );
      if (scope === undefined) break;
      declaration = await this.#declarationOf(reader, scope);
      parts.unshift(
        declaration.name ?? (declaration.tag === TAG.namespace ? "(anonymous namespace)" : "{unnamed type}"),
      );
    }
    return parts.join("::");
  }
}
