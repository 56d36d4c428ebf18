// Names a place in a file of machine code, from the first source that knows it: the file's own symbols, its table of
// stubs, its debug file, and last its unwind table, which gives no name but does give the function's start.
import type { Frame } from "../../stream/stack-frames.ts";
import type { ByteSource } from "../linux/elf/elf-file.ts";
import { frameStart } from "../linux/elf/frame-starts.ts";
import type { FunctionTable } from "../linux/elf/function-table.ts";
import { stubAt } from "../linux/elf/plt-stubs.ts";
import type { FunctionName } from "./function-names.ts";
import { RecentCache } from "./recent-cache.ts";
import type { SymbolTable } from "./symbol-table.ts";

const MAX_RECENT_NAMES = 8192;
/** No output shows more of a name, so no more is kept. */
const MAX_NAME_LENGTH = 512;

/**
 * A frame of machine code. Without a symbol, its name is the offset of its function in its file, or else its own offset,
 * or else its address.
 */
export interface CodeFrame extends Frame {
  /** The distance from the start of the function. An inlined call has none, and neither has a frame with no symbol. */
  offset?: number;
  /** Set where `name` is made so that samples add up, and does not say which code `offset` counts from. */
  exactName?: string;
}

/** A file's symbols, and the way to read the rest of it. */
export interface Symbols {
  table: SymbolTable;
  source: ByteSource;
  /** Names lie far apart, so a cache of pages would only make garbage of them. This reads the same file without one. */
  uncached?: ByteSource;
}

export interface CodeFile extends Symbols {
  path: string;
  /** Is called only for an address that the file's own symbols do not name. */
  debugSymbols?(): Promise<Symbols | undefined>;
  /** For code that has no symbol of its own, the address of the function that stands for it. */
  entries?: Map<number, number>;
}

interface Found extends FunctionName {
  address: number;
}

export function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

export function unnamedFrame(fileOffset: number, path: string): CodeFrame {
  return { name: hex(fileOffset), file: path, language: "native" };
}

export class NativeFrames {
  readonly #names = new RecentCache<FunctionTable, Found>(MAX_RECENT_NAMES);

  /** `back` is 1 for a return address, which lies just after its call, and else 0. */
  async at(file: CodeFile, fileOffset: number, back: number): Promise<CodeFrame> {
    const unnamed = unnamedFrame(fileOffset, file.path);
    const { elf } = file.table;
    const address = elf.addressAt(fileOffset - back);
    if (address === undefined) return unnamed;
    let found = (await this.#find(file, address)) ?? (await this.#findStub(file, address));
    const debug = found ? undefined : await file.debugSymbols?.();
    if (debug) found = await this.#find(debug, address);
    const start = found ? undefined : await frameStart(elf, file.source, address);
    found ??= await this.#findUnsized(file, debug, address, start);
    if (found) {
      const named = { ...unnamed, name: found.name, offset: address + back - found.address };
      return found.clone ? { ...named, exactName: found.name + found.clone } : named;
    }
    if (start === undefined) return unnamed;
    const entry = file.entries?.get(start);
    const name = entry === undefined ? undefined : (await this.#find(file, entry))?.name;
    return { ...unnamed, name: name ?? hex(fileOffset - back - (address - start)), exactName: unnamed.name };
  }

  /**
   * Assembly often leaves out the size of a function. Its symbol then counts within its range in the unwind table.
   * If there is no such range it counts within its section, but only where no symbols have been stripped.
   */
  async #findUnsized(
    file: CodeFile,
    debug: Symbols | undefined,
    address: number,
    start: number | undefined,
  ): Promise<Found | undefined> {
    const symbols = debug ?? file;
    const from = start ?? (symbols.table.all && file.table.elf.sectionAt(address)?.address);
    return from === undefined ? undefined : this.#find(symbols, address, from);
  }

  async #findStub(file: CodeFile, address: number): Promise<Found | undefined> {
    const stub = await stubAt(file.table.elf, file.source, address);
    if (!stub) return undefined;
    const { target } = stub;
    const callee =
      typeof target === "string" ? file.table.namer.nameOf(target) : await this.#find(file, target);
    return callee && { address: stub.address, name: `${callee.name}@plt`, clone: "" };
  }

  async #find(
    { table, source, uncached = source }: Symbols,
    address: number,
    unsizedFrom?: number,
  ): Promise<Found | undefined> {
    for (const functions of [table.all, ...table.some]) {
      const symbol = functions?.at(address, unsizedFrom);
      if (!functions || !symbol) continue;
      const known = this.#names.get(functions, symbol.address);
      if (known) return known;
      const text = await functions.nameOf(symbol, uncached);
      if (!text) continue;
      const { name, clone } = table.namer.nameOf(text);
      // The copy lets go of the longer string, which a slice alone would keep in memory.
      const found = { address: symbol.address, name: structuredClone(name.slice(0, MAX_NAME_LENGTH)), clone };
      this.#names.set(functions, symbol.address, found);
      return found;
    }
    return undefined;
  }
}
