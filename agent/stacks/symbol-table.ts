import { type ByteSource, ElfFile } from "../linux/elf/elf-file.ts";
import { type ElfSymbol, functionsStartingWith } from "../linux/elf/symbols.ts";

const MAX_SYMBOLS = 200_000;
/** About what a symbol costs in memory, besides its name. */
const BYTES_PER_SYMBOL = 100;

/** The functions of one file, in order of address. */
export interface SymbolTable {
  elf: ElfFile;
  symbols: ElfSymbol[];
  /** An estimate of the table's size in memory. */
  bytes: number;
}

/** Of several names for one function, people know the one with the fewest underscores in front. */
function byAddressThenBestLast(a: ElfSymbol, b: ElfSymbol): number {
  return (
    a.address - b.address || b.name.search(/[^_]/) - a.name.search(/[^_]/) || b.name.length - a.name.length
  );
}

export async function readSymbolTable(source: ByteSource): Promise<SymbolTable> {
  const elf = await ElfFile.open(source);
  const symbols = (await functionsStartingWith(elf, "", MAX_SYMBOLS)).sort(byAddressThenBestLast);
  elf.forgetContents();
  return { elf, symbols, bytes: symbols.reduce((sum, { name }) => sum + BYTES_PER_SYMBOL + name.length, 0) };
}
