// Searches an ELF file's symbol tables, decoding only the entries that match.
import { type ElfFile, type Section, stringAt } from "./elf-file.ts";
import { searchLargeTable } from "./large-symbols.ts";
import { readPart, viewOf } from "./section-pieces.ts";
import {
  type ElfSymbol,
  ENTRY_BYTES,
  MAX_NAME_BYTES,
  passesFilters,
  type SymbolSearch,
  type SymbolSections,
  symbolAt,
  symbolSections,
  type Table,
} from "./symbol-entries.ts";

export type { ElfSymbol, SymbolSearch };

/** A table up to this size, with its names, is read whole, and so serves further searches at no cost. */
const MAX_WHOLE_BYTES = 24 * 1024 * 1024;
/**
 * Matches the suffixes that compilers give to whole copies of a function. It leaves out `.cold` and `.part`,
 * because those pieces are not entry points.
 */
const CLONE_SUFFIX = /^(?:\.(?:constprop|isra|lto_priv|llvm|localalias)(?:\.\d+)?)*(?:@.*)?$/;

export function isFunction(kind: ElfSymbol["kind"]): boolean {
  return kind === "function" || kind === "indirect";
}

function isLarge({ entries, names }: SymbolSections): boolean {
  return entries.size + names.size > MAX_WHOLE_BYTES;
}

async function searchWholeTable(
  elf: ElfFile,
  table: SymbolSections,
  search: SymbolSearch,
): Promise<ElfSymbol[]> {
  const [entries, names] = await Promise.all([elf.contents(table.entries), elf.contents(table.names)]);
  const prefix = Buffer.from(search.prefix);
  const found: ElfSymbol[] = [];
  if (!names.includes(prefix)) return found;
  // This loop works on raw bytes for speed: a JVM has some 80,000 symbols, and runs untraced during the
  // search.
  const view = viewOf(entries);
  for (let at = 0; at + ENTRY_BYTES <= entries.length && found.length < search.limit; at += ENTRY_BYTES) {
    const nameOffset = view.getUint32(at, true);
    let matched = prefix.length;
    while (matched > 0 && names[nameOffset + matched - 1] === prefix[matched - 1]) matched--;
    if (matched > 0 || !passesFilters(view, at, search)) continue;
    const symbol = symbolAt(view, at, stringAt(names, nameOffset, MAX_NAME_BYTES));
    if (search.accepts?.(symbol) !== false) found.push(symbol);
  }
  return found;
}

export async function searchSymbols(elf: ElfFile, search: SymbolSearch): Promise<ElfSymbol[]> {
  let found: ElfSymbol[] = [];
  for (const name of search.tables ?? [".symtab", ".dynsym"]) {
    const table = symbolSections(elf, name);
    if (!table) continue;
    const rest = { ...search, limit: search.limit - found.length };
    found = found.concat(
      await (isLarge(table) ? searchLargeTable(elf.source, table, rest) : searchWholeTable(elf, table, rest)),
    );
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
  const table = symbolSections(elf, ".dynsym");
  const at = index * ENTRY_BYTES;
  if (!table || at + ENTRY_BYTES > table.entries.size) return undefined;
  const read = async (section: Section, from: number, length: number): Promise<Buffer> =>
    isLarge(table)
      ? readPart(elf.source, section, from, length)
      : (await elf.contents(section)).subarray(from, from + length);
  const entry = viewOf(await read(table.entries, at, ENTRY_BYTES));
  const name = await read(table.names, entry.getUint32(0, true), MAX_NAME_BYTES);
  return symbolAt(entry, 0, stringAt(name, 0, MAX_NAME_BYTES));
}
