// Reads the initial values of an interpreter's variables from its file.
import { type ElfFile, readAddress, stringAt } from "../../linux/elf/elf-file.ts";
import { pointerReader } from "../../linux/elf/relocations.ts";
import { type ElfSymbol, searchSymbols } from "../../linux/elf/symbols.ts";

const MAX_NAME_BYTES = 64;

export class FileData {
  readonly #elf: ElfFile;
  #relocated: ReturnType<typeof pointerReader> | undefined;

  constructor(elf: ElfFile) {
    this.#elf = elf;
  }

  /** A statically linked interpreter exports nothing, but it may still have a symbol table. */
  async symbol(name: string, isLocal = false): Promise<ElfSymbol | undefined> {
    const [symbol] = await searchSymbols(this.#elf, {
      prefix: name,
      limit: 1,
      wanted: (kind) => kind !== "undefined",
      accepts: (it) => it.name === name,
      tables: [isLocal || !this.#elf.section(".dynsym") ? ".symtab" : ".dynsym"],
    });
    return symbol;
  }

  /** The bytes from this address to the end of its section, which are none if the file does not hold them. */
  async from(address: number | undefined): Promise<Buffer> {
    const section = this.#elf.sectionAt(address ?? 0);
    if (!section || !address) return Buffer.alloc(0);
    return (await this.#elf.contents(section)).subarray(address - section.address);
  }

  async word(address: number | undefined): Promise<number | undefined> {
    const bytes = await this.from(address);
    return bytes.length >= 8 ? readAddress(bytes, 0) : undefined;
  }

  async pointer(address: number): Promise<number | undefined> {
    this.#relocated ??= pointerReader(this.#elf);
    return (await this.#relocated)(address) ?? this.word(address);
  }

  async text(address: number | undefined): Promise<string> {
    return stringAt(await this.from(address), 0, MAX_NAME_BYTES);
  }
}
