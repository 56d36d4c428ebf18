// The layout of an ELF symbol table (Elf64_Sym), for all who read one.
import { type ElfFile, type Section, viewAddress } from "./elf-file.ts";

export const ENTRY_BYTES = 24;
export const ENTRY = { name: 0, info: 4, section: 6, address: 8, size: 16 };
/** A search gives only this much of a name. */
export const MAX_NAME_BYTES = 512;
const KINDS: Record<number, ElfSymbol["kind"]> = { 2: "function", 6: "thread-local", 10: "indirect" };

export interface ElfSymbol {
  name: string;
  address: number;
  size: number;
  /** An indirect function's address is that of a resolver, which picks the real one at run time. */
  kind: "function" | "indirect" | "thread-local" | "data" | "undefined";
}

export type Table = ".symtab" | ".dynsym";

export interface SymbolSearch {
  prefix: string;
  limit: number;
  wanted: (kind: ElfSymbol["kind"]) => boolean;
  tables?: Table[];
  /** If set, only symbols whose extent includes this address match. */
  covers?: number;
  /** A final filter. It is slower than the others, because each candidate's name must be decoded for it. */
  accepts?: (symbol: ElfSymbol) => boolean;
}

export interface SymbolSections {
  entries: Section;
  names: Section;
}

export function symbolSections(elf: ElfFile, table: Table): SymbolSections | undefined {
  const entries = elf.section(table);
  const names = entries && elf.sections[entries.link];
  return entries && names && { entries, names };
}

export function kindAt(view: DataView, at: number): ElfSymbol["kind"] {
  if (view.getUint16(at + ENTRY.section, true) === 0) return "undefined";
  return KINDS[view.getUint8(at + ENTRY.info) & 0xf] ?? "data";
}

export function symbolAt(view: DataView, at: number, name: string): ElfSymbol {
  return {
    name,
    kind: kindAt(view, at),
    address: viewAddress(view, at + ENTRY.address),
    size: viewAddress(view, at + ENTRY.size),
  };
}

/** Applies those of a search's filters that do not need the symbol's name. */
export function passesFilters(view: DataView, at: number, { covers, wanted }: SymbolSearch): boolean {
  if (covers !== undefined) {
    const start = viewAddress(view, at + ENTRY.address);
    if (covers < start || covers >= start + view.getUint32(at + ENTRY.size, true)) return false;
  }
  return wanted(kindAt(view, at));
}
