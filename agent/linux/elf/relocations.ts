// Reads an ELF file's relocations, to learn what the dynamic loader will write at an address.
import { type ElfFile, readAddress, viewAddress } from "./elf-file.ts";
import { dynamicSymbol, type ElfSymbol, searchSymbols } from "./symbols.ts";

const ENTRY_BYTES = 24;
/**
 * Each architecture's numbers for R_*_RELATIVE, which adds the load address, and R_*_IRELATIVE, which calls
 * an indirect function's resolver.
 */
const TYPES: Record<string, { relative: number; indirect: number }> = {
  x64: { relative: 8, indirect: 37 },
  arm64: { relative: 1027, indirect: 1032 },
};

async function entriesOf(elf: ElfFile, name: string): Promise<Buffer> {
  const section = elf.section(name);
  return section ? elf.contents(section) : Buffer.alloc(0);
}

/**
 * Finds the indirect function that has this resolver. Of several aliases, the shortest is usually the
 * familiar name.
 */
async function indirectFunction(elf: ElfFile, resolver: number): Promise<ElfSymbol | undefined> {
  const wanted = (kind: ElfSymbol["kind"]): boolean => kind === "indirect";
  const names = await searchSymbols(elf, { prefix: "", limit: 16, wanted, covers: resolver });
  return names.sort((a, b) => a.name.length - b.name.length)[0];
}

/** The function whose address the loader puts into a slot of the global offset table. */
export async function functionInSlot(elf: ElfFile, slot: number): Promise<ElfSymbol | undefined> {
  const key = Buffer.alloc(8);
  key.writeBigUInt64LE(BigInt(slot));
  for (const name of [".rela.plt", ".rela.dyn"]) {
    const entries = await entriesOf(elf, name);
    for (let at = -1; (at = entries.indexOf(key, at + 1)) >= 0 && at + ENTRY_BYTES <= entries.length; ) {
      if (at % ENTRY_BYTES > 0) continue;
      if (entries.readUInt32LE(at + 8) === TYPES[elf.arch]?.indirect)
        return indirectFunction(elf, readAddress(entries, at + 16));
      // Only a slot of the global offset table keeps its value. A function pointer elsewhere may be
      // reassigned.
      const isFixed = elf.sections.some(
        ({ name: it, address, size }) => it.startsWith(".got") && slot >= address && slot < address + size,
      );
      const index = entries.readUInt32LE(at + 12);
      return isFixed && index > 0 ? dynamicSymbol(elf, index) : undefined;
    }
  }
  return undefined;
}

/**
 * Returns a function that tells which address the pointer at a given address will hold. Some linkers leave
 * zero in the file itself, so the value must come from the pointer's relocation.
 */
export async function pointerReader(elf: ElfFile): Promise<(address: number) => number | undefined> {
  const entries = await entriesOf(elf, ".rela.dyn");
  // A JVM's tables take thousands of searches while it runs untraced, and a view is quicker than Buffer's methods.
  const view = new DataView(entries.buffer, entries.byteOffset, entries.length);
  const relative = TYPES[elf.arch]?.relative;
  return (address) => {
    // Linkers put relative relocations first and sort them by address, so a binary search works.
    let [low, high] = [0, Math.floor(entries.length / ENTRY_BYTES)];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const at = middle * ENTRY_BYTES;
      const place =
        view.getUint32(at + 8, true) === relative ? viewAddress(view, at) : Number.POSITIVE_INFINITY;
      if (place === address) return readAddress(entries, at + 16);
      if (place < address) low = middle + 1;
      else high = middle;
    }
    return undefined;
  };
}
