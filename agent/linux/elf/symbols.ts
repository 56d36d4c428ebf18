// Searches an ELF file's symbol tables, decoding only the entries that match.
import { type ElfFile, readAddress, stringAt, viewAddress } from "./elf-file.ts";

const ENTRY_BYTES = 24;
const MAX_NAME_BYTES = 512;
const KINDS: Record<number, ElfSymbol["kind"]> = { 2: "function", 6: "thread-local", 10: "indirect" };
/**
 * Matches the suffixes that compilers give to whole copies of a function. It leaves out `.cold` and `.part`,
 * because those pieces are not entry points.
 */
const CLONE_SUFFIX = /^(?:\.(?:constprop|isra|lto_priv|llvm|localalias)(?:\.\d+)?)*(?:@.*)?$/;

export interface ElfSymbol {
  name: string;
  address: number;
  size: number;
  /** An indirect function's address is that of a resolver, which picks the real one at run time. */
  kind: "function" | "indirect" | "thread-local" | "data" | "undefined";
}

type Table = ".symtab" | ".dynsym";

export interface SymbolSearch {
  prefix: string;
  limit: number;
  wanted(kind: ElfSymbol["kind"]): boolean;
  tables?: Table[];
  /** If set, only symbols whose extent includes this address match. */
  covers?: number;
  /** A final filter. It is slower than the others, because each candidate's name must be decoded for it. */
  accepts?: (symbol: ElfSymbol) => boolean;
}

interface RawSymbols {
  entries: Buffer;
  names: Buffer;
}

async function readTable(elf: ElfFile, table: Table): Promise<RawSymbols | undefined> {
  const section = elf.section(table);
  const namesSection = section && elf.sections[section.link];
  if (!section || !namesSection) return undefined;
  const [entries, names] = await Promise.all([elf.contents(section), elf.contents(namesSection)]);
  return { entries, names };
}

function kindAt(entries: Buffer, at: number): ElfSymbol["kind"] {
  return entries.readUInt16LE(at + 6) === 0
    ? "undefined"
    : (KINDS[entries.readUInt8(at + 4) & 0xf] ?? "data");
}

function symbolAt({ entries, names }: RawSymbols, at: number): ElfSymbol {
  return {
    name: stringAt(names, entries.readUInt32LE(at), MAX_NAME_BYTES),
    kind: kindAt(entries, at),
    address: readAddress(entries, at + 8),
    size: readAddress(entries, at + 16),
  };
}

export function isFunction(kind: ElfSymbol["kind"]): boolean {
  return kind === "function" || kind === "indirect";
}

function coversAddress(view: DataView, at: number, address: number): boolean {
  const start = viewAddress(view, at + 8);
  return address >= start && address < start + view.getUint32(at + 16, true);
}

export async function searchSymbols(elf: ElfFile, search: SymbolSearch): Promise<ElfSymbol[]> {
  const prefix = Buffer.from(search.prefix);
  const found: ElfSymbol[] = [];
  for (const name of search.tables ?? [".symtab", ".dynsym"]) {
    const table = await readTable(elf, name);
    if (!table) continue;
    const { entries, names } = table;
    if (!names.includes(prefix)) continue;
    // This loop works on raw bytes for speed: a JVM has some 80,000 symbols, and runs untraced during the
    // search.
    const view = new DataView(entries.buffer, entries.byteOffset, entries.length);
    for (let at = 0; at + ENTRY_BYTES <= entries.length && found.length < search.limit; at += ENTRY_BYTES) {
      const nameOffset = view.getUint32(at, true);
      let matched = prefix.length;
      while (matched > 0 && names[nameOffset + matched - 1] === prefix[matched - 1]) matched--;
      if (matched > 0 || (search.covers !== undefined && !coversAddress(view, at, search.covers))) continue;
      const symbol = search.wanted(kindAt(entries, at)) ? symbolAt(table, at) : undefined;
      if (symbol && search.accepts?.(symbol) !== false) found.push(symbol);
    }
  }
  return found;
}

export function functionsStartingWith(
  elf: ElfFile,
  prefix: string,
  limit: number,
  tables?: Table[],
): Promise<ElfSymbol[]> {
  return searchSymbols(elf, {
    prefix,
    limit,
    tables,
    wanted: isFunction,
  });
}

/**
 * Finds a function and its clones, with one symbol for each address. A final * in the name matches any
 * ending.
 */
export async function findFunction(elf: ElfFile, pattern: string, tables?: Table[]): Promise<ElfSymbol[]> {
  const open = pattern.endsWith("*");
  const prefix = open ? pattern.slice(0, -1) : pattern;
  const matches = (await functionsStartingWith(elf, prefix, 10_000, tables)).filter(({ name }) =>
    CLONE_SUFFIX.test(open ? name.replace(/^[^.@]*/, "") : name.slice(prefix.length)),
  );
  return [...new Map(matches.map((symbol) => [symbol.address, symbol])).values()];
}

/** The function whose code includes the address, if a symbol gives its size. */
export async function functionAround(elf: ElfFile, address: number): Promise<ElfSymbol | undefined> {
  const [symbol] = await searchSymbols(elf, {
    prefix: "",
    limit: 1,
    wanted: isFunction,
    covers: address,
  });
  return symbol;
}

/** An entry of the dynamic symbol table, as a relocation names it. */
export async function dynamicSymbol(elf: ElfFile, index: number): Promise<ElfSymbol | undefined> {
  const table = await readTable(elf, ".dynsym");
  const at = index * ENTRY_BYTES;
  return table && at + ENTRY_BYTES <= table.entries.length ? symbolAt(table, at) : undefined;
}
