// Makes native frames of the calls that a C, C++ or Rust compiler inlined, in a file that has debugging information.
import type { Frame } from "../../stream/stack-frames.ts";
import { type InlinedCall, InlinedCalls } from "../linux/dwarf/inlined-calls.ts";
import type { Means } from "../linux/dwarf/sections.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { NativeFrames } from "./native-frames.ts";
import { RecentCache } from "./recent-cache.ts";
import { readSymbolTable, type SymbolTable } from "./symbol-table.ts";

/** A larger symbol table would not fit in the memory that we may keep. */
const MAX_SYMBOL_TABLE_BYTES = 24 * 1024 * 1024;
/** No output shows more of a name. */
const MAX_NAME_LENGTH = 512;
const MAX_RECENT_NAMES = 4096;

/** The names that one trace has demangled, for all its files. */
export class RecentNames {
  readonly holders = new NativeFrames();
  readonly inlined = new RecentCache<InlinedFrames, string>(MAX_RECENT_NAMES);
}

export class InlinedFrames {
  readonly #names: RecentNames;
  readonly #calls: InlinedCalls;
  /**
   * The function that holds the code is named from its symbol, as it is where nothing was inlined. The debugging
   * information may know it by another name, which would split its samples in two.
   */
  readonly #symbols: SymbolTable;

  private constructor(calls: InlinedCalls, symbols: SymbolTable, names: RecentNames) {
    this.#names = names;
    this.#calls = calls;
    this.#symbols = symbols;
  }

  static async of(elf: ElfFile, means: Means, names: RecentNames): Promise<InlinedFrames | undefined> {
    const entries = elf.section(".symtab");
    const calls = entries && entries.size <= MAX_SYMBOL_TABLE_BYTES && (await InlinedCalls.of(elf, means));
    const symbols = calls && (await readSymbolTable(elf.source, means.pause));
    if (!symbols) return undefined;
    means.reserve(symbols.bytes);
    return new InlinedFrames(calls, symbols, names);
  }

  /** Gives undefined where nothing was inlined. The offset and the address are of the same place. */
  async at(
    fileOffset: number,
    address: number,
    means: Means,
  ): Promise<{ frames: Frame[]; offset: number } | undefined> {
    const inlined = await this.#calls.at(address, means);
    if (inlined.length === 0) return undefined;
    const file = { table: this.#symbols, source: means.source, path: "" };
    const { offset, ...holder } = await this.#names.holders.at(file, fileOffset, 0);
    if (offset === undefined) return undefined;
    const frames: Frame[] = [];
    for (const call of inlined)
      frames.push({ name: await this.#nameOf(call, means), file: "", language: "native" });
    return { frames: [...frames, holder], offset };
  }

  async #nameOf({ origin, symbol }: InlinedCall, { pause }: Means): Promise<string> {
    const known = this.#names.inlined.get(this, origin);
    if (known) return known;
    // Demangling a hostile name takes tens of milliseconds, and one address can have many names.
    await pause();
    // The copy lets go of the longer string, which a slice alone would keep in memory.
    const name = structuredClone(this.#symbols.namer.nameOf(symbol).name.slice(0, MAX_NAME_LENGTH));
    this.#names.inlined.set(this, origin, name);
    return name;
  }
}
