// Reads the parts of a Node program that the reader needs. Its code and its constants are some 50 MB each, and the
// process runs untraced meanwhile, so searches start where the thing is likely to be and stop once it is found.
import { findFrame } from "../../linux/elf/eh-frame.ts";
import { type ElfFile, readAddress, type Section, stringAt } from "../../linux/elf/elf-file.ts";
import { functionInSlot, pointerReader } from "../../linux/elf/relocations.ts";
import { type ElfSymbol, searchSymbols } from "../../linux/elf/symbols.ts";
import type { Code } from "../../linux/elf/x86-references.ts";
import { type Assumption, dryRun, machineFor, type Observations } from "./dry-run/dry-run.ts";

const PIECE_BYTES = 512 * 1024;
/** Pieces overlap by this much, so that no text and no pair of related instructions is cut in two in all of them. */
const OVERLAP_BYTES = 4096;
const MAX_PIECES = 256;
/** The longest function that we follow is about 4 KB. */
const MAX_FUNCTION_BYTES = 16 * 1024;
const MAX_TEXT_BYTES = 64;

export interface FunctionCode {
  address: number;
  size: number;
}

export class V8File {
  readonly elf: ElfFile;
  readonly #pieces = new Map<string, Promise<Code>>();

  constructor(elf: ElfFile) {
    this.elf = elf;
  }

  /** Finds a symbol by the start of its mangled name. The rest spells out the parameters, which vary by release. */
  async symbol(prefix: string): Promise<ElfSymbol | undefined> {
    // Up to Node 22 everything is exported, which spares us the much larger full table.
    for (const table of [".dynsym", ".symtab"] as const) {
      const [symbol] = await searchSymbols(this.elf, {
        prefix,
        tables: [table],
        limit: 1,
        wanted: (kind) => kind === "function" || kind === "data",
        // A suffix such as .cold or .isra marks a piece or a copy, which may take other arguments.
        accepts: ({ name }) => !name.includes("."),
      });
      if (symbol) return symbol;
    }
    return undefined;
  }

  /** The bytes of a section between two addresses, as far as the section reaches. */
  async read(section: Section, from: number, to: number): Promise<Code> {
    const address = Math.max(from, section.address);
    const size = Math.max(0, Math.min(to, section.address + section.size) - address);
    const offset = section.offset + address - section.address;
    return { address, bytes: await this.elf.contents({ ...section, address, offset, size }) };
  }

  async #dataAt(address: number, length: number): Promise<Buffer> {
    const section = this.elf.sectionAt(address);
    return section ? (await this.read(section, address, address + length)).bytes : Buffer.alloc(0);
  }

  /** What the pointer at this address holds once the file is loaded, as an address in the file. */
  async pointerAt(address: number): Promise<number | undefined> {
    const relocated =
      (await functionInSlot(this.elf, address))?.address ?? (await pointerReader(this.elf))(address);
    if (relocated !== undefined) return relocated || undefined;
    const bytes = await this.#dataAt(address, 8);
    return (bytes.length === 8 && readAddress(bytes, 0)) || undefined;
  }

  async textAt(address: number): Promise<string> {
    return stringAt(await this.#dataAt(address, MAX_TEXT_BYTES), 0, MAX_TEXT_BYTES);
  }

  /** Yields a section in pieces, starting with those nearest to an address. */
  async *piecesNear(name: string, address: number): AsyncGenerator<Code> {
    const section = this.elf.section(name);
    if (!section) return;
    const count = Math.min(Math.ceil(section.size / PIECE_BYTES), MAX_PIECES);
    const starts = Array.from({ length: count }, (_, index) => section.address + index * PIECE_BYTES);
    const distanceOf = (start: number): number => Math.abs(start + PIECE_BYTES / 2 - address);
    for (const start of starts.sort((a, b) => distanceOf(a) - distanceOf(b))) {
      const key = `${name} ${start}`;
      const piece = this.#pieces.get(key) ?? this.read(section, start, start + PIECE_BYTES + OVERLAP_BYTES);
      this.#pieces.set(key, piece);
      yield piece;
    }
  }

  /** The function around an address, by the unwinding tables. Gives undefined in a part that was split off from one. */
  async functionAround(address: number): Promise<FunctionCode | undefined> {
    const section = this.elf.section(".eh_frame");
    const frame = section && findFrame(await this.elf.contents(section), section.address, address);
    if (!frame || (this.elf.arch === "x64" && !frame.startsLikeCall)) return undefined;
    return { address: frame.start, size: frame.end - frame.start };
  }

  async dryRun({ address, size }: FunctionCode, assume?: Assumption): Promise<Observations> {
    const machine = await machineFor(this.elf.arch);
    const bytes = await this.elf.codeAt(address, Math.min(size, MAX_FUNCTION_BYTES));
    return dryRun(machine, machine.decode(bytes, address), assume);
  }
}
