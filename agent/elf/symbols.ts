import { type ElfFile, readAddress, stringAt } from "./elf-file.ts";

const ENTRY_BYTES = 24;
const MAX_NAME_BYTES = 512;
const KINDS: Record<number, ElfSymbol["kind"]> = { 2: "function", 6: "thread-local", 10: "indirect" };
/** Whole copies of a function that compilers make. Its `.cold` and `.part` pieces are no entry points. */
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
}

export async function searchSymbols(elf: ElfFile, search: SymbolSearch): Promise<ElfSymbol[]> {
  const prefix = Buffer.from(search.prefix);
  const found: ElfSymbol[] = [];
  for (const table of search.tables ?? [".symtab", ".dynsym"]) {
    const section = elf.section(table);
    const namesSection = section && elf.sections[section.link];
    if (!section || !namesSection) continue;
    const [entries, names] = await Promise.all([elf.contents(section), elf.contents(namesSection)]);
    if (!names.includes(prefix)) continue;
    // A JVM has some 80,000 symbols, and runs untraced until they have been searched.
    const view = new DataView(entries.buffer, entries.byteOffset, entries.length);
    for (let at = 0; at + ENTRY_BYTES <= entries.length && found.length < search.limit; at += ENTRY_BYTES) {
      const nameOffset = view.getUint32(at, true);
      let matched = prefix.length;
      while (matched > 0 && names[nameOffset + matched - 1] === prefix[matched - 1]) matched--;
      if (matched > 0) continue;
      const kind =
        view.getUint16(at + 6, true) === 0 ? "undefined" : (KINDS[view.getUint8(at + 4) & 0xf] ?? "data");
      if (!search.wanted(kind)) continue;
      const name = stringAt(names, nameOffset, MAX_NAME_BYTES);
      found.push({ name, kind, address: readAddress(entries, at + 8), size: readAddress(entries, at + 16) });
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
    wanted: (kind) => kind === "function" || kind === "indirect",
  });
}

/** A function and its clones, each address once. A final * in the name matches any ending. */
export async function findFunction(elf: ElfFile, pattern: string, tables?: Table[]): Promise<ElfSymbol[]> {
  const open = pattern.endsWith("*");
  const prefix = open ? pattern.slice(0, -1) : pattern;
  const matches = (await functionsStartingWith(elf, prefix, 10_000, tables)).filter(({ name }) =>
    CLONE_SUFFIX.test(open ? name.replace(/^[^.@]*/, "") : name.slice(prefix.length)),
  );
  return [...new Map(matches.map((symbol) => [symbol.address, symbol])).values()];
}
