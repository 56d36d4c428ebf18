import { type ElfFile, readAddress, stringAt } from "./elf-file.ts";

const ENTRY_BYTES = 24;
const MAX_NAME_BYTES = 512;
const STT_FUNC = 2;
const STT_GNU_IFUNC = 10;
/** Whole copies of a function that compilers make. Its `.cold` and `.part` pieces are no entry points. */
const CLONE_SUFFIX = /^(?:\.(?:constprop|isra|lto_priv|llvm|localalias)(?:\.\d+)?)*(?:@.*)?$/;

export interface FunctionSymbol {
  name: string;
  address: number;
  /** The address is that of a resolver, which picks the real function when the program starts. */
  indirect: boolean;
}

type Table = ".symtab" | ".dynsym";

/** The defined functions whose names start with a prefix, up to a limit. */
export async function functionsStartingWith(
  elf: ElfFile,
  prefix: string,
  limit: number,
  tables: Table[] = [".symtab", ".dynsym"],
): Promise<FunctionSymbol[]> {
  const wanted = Buffer.from(prefix);
  const found: FunctionSymbol[] = [];
  for (const table of tables) {
    const section = elf.section(table);
    const namesSection = section && elf.sections[section.link];
    if (!section || !namesSection) continue;
    const [entries, names] = await Promise.all([elf.contents(section), elf.contents(namesSection)]);
    if (!names.includes(wanted)) continue;
    // A JVM has some 80,000 symbols, and runs untraced until they have been searched.
    const view = new DataView(entries.buffer, entries.byteOffset, entries.length);
    for (let at = 0; at + ENTRY_BYTES <= entries.length && found.length < limit; at += ENTRY_BYTES) {
      const nameOffset = view.getUint32(at, true);
      let matched = wanted.length;
      while (matched > 0 && names[nameOffset + matched - 1] === wanted[matched - 1]) matched--;
      if (matched > 0) continue;
      const type = view.getUint8(at + 4) & 0xf;
      if ((type !== STT_FUNC && type !== STT_GNU_IFUNC) || view.getUint16(at + 6, true) === 0) continue;
      const name = stringAt(names, nameOffset, MAX_NAME_BYTES);
      found.push({ name, address: readAddress(entries, at + 8), indirect: type === STT_GNU_IFUNC });
    }
  }
  return found;
}

/** A function and its clones, each address once. A final * in the name matches any ending. */
export async function findFunction(
  elf: ElfFile,
  pattern: string,
  tables?: Table[],
): Promise<FunctionSymbol[]> {
  const open = pattern.endsWith("*");
  const prefix = open ? pattern.slice(0, -1) : pattern;
  const matches = (await functionsStartingWith(elf, prefix, 10_000, tables)).filter(({ name }) =>
    CLONE_SUFFIX.test(open ? name.replace(/^[^.@]*/, "") : name.slice(prefix.length)),
  );
  return [...new Map(matches.map((symbol) => [symbol.address, symbol])).values()];
}
