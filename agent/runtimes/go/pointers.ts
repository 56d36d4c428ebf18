// Reads the pointers in a Go program's initial data.
import { type ElfFile, readAddress } from "../../linux/elf/elf-file.ts";
import { pointerReader } from "../../linux/elf/relocations.ts";

export const WORD_BYTES = 8;

/**
 * Most linkers write a pointer's value into the file, and some leave it to a relocation. Relocations can fill many
 * megabytes, so they are read only then. Gives 0 for a null pointer.
 */
export async function pointerAt(elf: ElfFile, address: number): Promise<number> {
  const written = readAddress(await elf.dataAt(address, WORD_BYTES), 0);
  return written || ((await pointerReader(elf))(address) ?? 0);
}
