import type { FileHandle } from "node:fs/promises";
import { hasCode } from "../../base/error.ts";
import { lastAtOrBefore } from "../../base/search.ts";
import { Serial } from "../../base/serial.ts";
import { ElfFile } from "../elf/elf-file.ts";
import { type ElfSymbol, functionsStartingWith } from "../elf/symbols.ts";
import { type MappedFile, mappedFiles, openMappedFile } from "../uprobes/process-files.ts";
import { type KernelSymbol, readKernelSymbols } from "./kernel-symbols.ts";
import { type CompiledCode, readPerfMap } from "./perf-map.ts";

const MAX_PROCESSES = 512;
const MAX_MAPPINGS = 2048;
const MAX_FILES = 256;
const MAX_PERF_MAPS = 8;
const MAX_SYMBOLS = 200_000;
/** An address that no mapping explains is looked up afresh at most this often for a process. */
const REREAD_MS = 1000;

export interface Described {
  /** Such as malloc+0x1f; with no symbol, the offset in the file, or the address. */
  symbol: string;
  file: string;
}

interface OpenFile {
  handle: FileHandle;
  table?: { elf: ElfFile; symbols: ElfSymbol[] } | "unreadable";
}

function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

/** Of several names for one function, people know the one with the fewest underscores in front. */
function byAddressThenBestLast(a: ElfSymbol, b: ElfSymbol): number {
  return (
    a.address - b.address || b.name.search(/[^_]/) - a.name.search(/[^_]/) || b.name.length - a.name.length
  );
}

/** Moves a key to the end of a map, and drops the oldest entry if the map has grown too large. */
function touch<Key, Item>(map: Map<Key, Item>, key: Key, item: Item, limit: number): Item | undefined {
  map.delete(key);
  map.set(key, item);
  const [oldest] = map;
  return oldest && map.size > limit && map.delete(oldest[0]) ? oldest[1] : undefined;
}

/** Names addresses from the files that a process maps. It keeps them open, as the process may soon be gone. */
export class Symbolizer {
  readonly #processes = new Map<number, { mappings: MappedFile[]; readAtMs: number }>();
  readonly #files = new Map<string, OpenFile>();
  readonly #perfMaps = new Map<number, { code: CompiledCode[]; readAtMs: number }>();
  readonly #work = new Serial();
  #kernel: Promise<KernelSymbol[]> | undefined;

  remember(pid: number, mappings: MappedFile[]): Promise<void> {
    return this.#work.run(() => this.#remember(pid, mappings));
  }

  /** Without a pid the address is the kernel's. */
  async describe(pid: number | undefined, address: bigint): Promise<Described> {
    if (pid !== undefined) return this.#work.run(() => this.#describeUser(pid, address));
    this.#kernel ??= readKernelSymbols();
    const found = lastAtOrBefore(await this.#kernel, (symbol) => symbol.address <= address);
    const isNear = found?.address && address - found.address < 0x100000n;
    return {
      symbol: isNear ? `${found.name}+${hex(address - found.address)}` : hex(address),
      file: (isNear && found.module) || "kernel",
    };
  }

  close(): Promise<void> {
    return this.#work.run(async () => {
      for (const { handle } of this.#files.values()) await handle.close();
    });
  }

  async #remember(pid: number, mappings: MappedFile[]): Promise<void> {
    // Events from before an exec may still be on their way, so its mappings stay behind the new ones.
    const earlier =
      this.#processes.get(pid)?.mappings.filter(({ link }) => !mappings.some((it) => it.link === link)) ?? [];
    touch(
      this.#processes,
      pid,
      { mappings: [...mappings, ...earlier].slice(0, MAX_MAPPINGS), readAtMs: Date.now() },
      MAX_PROCESSES,
    );
    for (const mapping of mappings.slice(0, MAX_FILES)) await this.#open(mapping);
  }

  async #open(mapping: MappedFile): Promise<OpenFile | undefined> {
    const known = this.#files.get(mapping.key);
    const handle = known?.handle ?? (await openMappedFile(mapping));
    const file = known ?? (handle && { handle });
    if (file) await touch(this.#files, mapping.key, file, MAX_FILES)?.handle.close();
    return file;
  }

  async #describeCompiled(pid: number, address: number, otherwise: string): Promise<Described> {
    if (Date.now() - (this.#perfMaps.get(pid)?.readAtMs ?? 0) > REREAD_MS)
      touch(this.#perfMaps, pid, { code: await readPerfMap(pid), readAtMs: Date.now() }, MAX_PERF_MAPS);
    const found = this.#perfMaps.get(pid)?.code.find(({ start, end }) => address >= start && address < end);
    return found
      ? { symbol: `${found.name}+${hex(address - found.start)}`, file: "jit" }
      : { symbol: otherwise, file: "unknown" };
  }

  async #describeUser(pid: number, address: bigint): Promise<Described> {
    const find = (): MappedFile | undefined =>
      this.#processes.get(pid)?.mappings.find(({ range }) => address >= range.start && address < range.end);
    if (!find() && Date.now() - (this.#processes.get(pid)?.readAtMs ?? 0) > REREAD_MS)
      await this.#remember(pid, await mappedFiles(pid));
    const mapping = find();
    if (!mapping) return this.#describeCompiled(pid, Number(address), hex(address));

    const fileOffset = Number(address) - mapping.range.start + mapping.range.fileOffset;
    const file = await this.#open(mapping);
    if (file) file.table ??= await readTable(file.handle);
    const { elf, symbols = [] } = typeof file?.table === "object" ? file.table : {};
    const linked = elf?.addressAt(fileOffset) ?? -1;
    const found = lastAtOrBefore(symbols, (symbol) => symbol.address <= linked);
    // A call may be a function's last instruction, which puts its return address just past the end.
    const isInside = found && linked <= found.address + found.size;
    return {
      symbol: isInside ? `${found.name}+${hex(linked - found.address)}` : hex(fileOffset),
      file: mapping.path,
    };
  }
}

async function readTable(handle: FileHandle): Promise<OpenFile["table"]> {
  try {
    const elf = await ElfFile.read(handle);
    return { elf, symbols: (await functionsStartingWith(elf, "", MAX_SYMBOLS)).sort(byAddressThenBestLast) };
  } catch (error) {
    if (hasCode(error, "malformed", "unsupported")) return "unreadable";
    throw error;
  }
}
