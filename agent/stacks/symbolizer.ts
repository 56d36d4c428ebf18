import { hasCode } from "../../base/error.ts";
import { lastAtOrBefore } from "../../base/search.ts";
import type { Shared } from "../../base/shared.ts";
import { afterListening } from "../../base/stall.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type MappedFile, mappedFiles, openMappedFile } from "../files/process-files.ts";
import { type CompiledCode, readPerfMap } from "../runtimes/perf-map.ts";
import type { TraceContext } from "../trace/context.ts";
import type { TraceFiles } from "../trace/trace-files.ts";
import type { BorrowedTable, StackNames } from "./stack-names.ts";

const MAX_PROCESSES = 512;
const MAX_MAPPINGS = 2048;
const MAX_FILES = 256;
const MAX_PERF_MAPS = 8;
/** The limit for all of a trace's symbol tables together, not counting the table in use. */
const MAX_TABLE_BYTES = 128 * 1024 * 1024;
/**
 * All containers' events wait while a frame is named. So once one file system has used up its deadline, the
 * next gets only this long.
 */
const SHORT_PATIENCE_MS = 250;
/** A process's mappings are read again at most this often, when an address lies in none of them. */
const REREAD_MS = 1000;

export interface Described {
  /** For example malloc+0x1f. If there is no symbol, this is the offset in the file, or else the address. */
  symbol: string;
  file: string;
}

interface OpenFile {
  file: ContainerFile;
  table?: BorrowedTable | "unreadable";
}

interface Process {
  mappings: MappedFile[];
  readAtMs: number;
  access: FileAccess | undefined;
}

function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

/** Moves a key to the end of a map, and drops the oldest entry if the map has grown too large. */
function touch<Key, Item>(map: Map<Key, Item>, key: Key, item: Item, limit: number): Item | undefined {
  map.delete(key);
  map.set(key, item);
  const [oldest] = map;
  return oldest && map.size > limit && map.delete(oldest[0]) ? oldest[1] : undefined;
}

function dropTable(open: OpenFile): void {
  if (typeof open.table === "object") open.table.giveBack();
  open.table = undefined;
}

function closeFile(open: OpenFile): Promise<void> {
  dropTable(open);
  return open.file.close();
}

/**
 * Names one trace's addresses from the files that its processes map. It keeps those files open, since a
 * process may soon be gone. If a container's file system does not answer in time, the address stays unnamed.
 */
export class Symbolizer {
  readonly #containerFiles: TraceFiles;
  readonly #processes = new Map<number, Process>();
  readonly #files = new Map<string, OpenFile>();
  readonly #perfMaps = new Map<number, { code: CompiledCode[]; readAtMs: number }>();
  /** The containers that still have a read under way for which we have stopped waiting. */
  readonly #lagging = new Set<FileAccess>();
  readonly #names: StackNames;
  readonly #startedAtMs = performance.now();
  #isClosed = false;

  private constructor(files: TraceFiles, names: StackNames) {
    this.#containerFiles = files;
    this.#names = names;
  }

  /** The symbolizer is closed when the trace stops. */
  static async open({ files, resources }: TraceContext, names: Shared<StackNames>): Promise<Symbolizer> {
    return resources.adopt(new Symbolizer(files, await names.use(resources)), (it) => it.#close());
  }

  async remember(pid: number, mappings: MappedFile[]): Promise<void> {
    const { access } = this.#note(pid, mappings, this.#containerFiles.ofProcess(pid));
    if (access) await this.#openAll(mappings, access);
  }

  /** Without a pid the address is the kernel's. */
  async describe(pid: number | undefined, address: bigint): Promise<Described> {
    this.#containerFiles.meter.spendUntilIdle();
    if (pid !== undefined) return this.#describeUser(pid, address);
    const symbols = await this.#names.kernelSymbols(this.#startedAtMs);
    const found = lastAtOrBefore(symbols, (symbol) => symbol.address <= address);
    const isNear = found?.address && address - found.address < 0x100000n;
    return {
      symbol: isNear ? `${found.name}+${hex(address - found.address)}` : hex(address),
      file: (isNear && found.module) || "kernel",
    };
  }

  async #close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#files.values().map(closeFile));
  }

  /** Reads as far as it can. A container controls its own files, so a failure there must never end the trace. */
  async #attempt(
    access: FileAccess | undefined,
    read: (access: FileAccess) => Promise<unknown>,
  ): Promise<void> {
    if (!access || this.#lagging.has(access)) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const giveUp = (): void => {
      this.#lagging.add(access);
      resolve();
    };
    const cancel = this.#containerFiles.hasStalls ? afterListening(SHORT_PATIENCE_MS, giveUp) : undefined;
    const finish = (): void => {
      cancel?.();
      this.#lagging.delete(access);
      resolve();
    };
    read(access).then(finish, finish);
    await promise;
  }

  #note(pid: number, mappings: MappedFile[], access: FileAccess | undefined): Process {
    const known = this.#processes.get(pid);
    // Events from before an exec may still be on their way, so the earlier mappings are kept after the new ones.
    const links = new Set(mappings.map(({ link }) => link));
    const earlier = known?.mappings.filter(({ link }) => !links.has(link)) ?? [];
    const process = {
      mappings: [...mappings, ...earlier].slice(0, MAX_MAPPINGS),
      readAtMs: Date.now(),
      access: access ?? known?.access,
    };
    touch(this.#processes, pid, process, MAX_PROCESSES);
    return process;
  }

  async #openAll(mappings: MappedFile[], access: FileAccess): Promise<void> {
    for (const mapping of mappings.slice(0, MAX_FILES)) await this.#open(mapping, access);
  }

  async #open(mapping: MappedFile, access: FileAccess): Promise<OpenFile | undefined> {
    const file = this.#files.has(mapping.key) ? undefined : await openMappedFile(mapping, access);
    // Another container may have opened it meanwhile.
    const open = this.#isClosed ? undefined : (this.#files.get(mapping.key) ?? (file && { file }));
    if (open?.file !== file) void file?.close();
    const evicted = open && touch(this.#files, mapping.key, open, MAX_FILES);
    if (evicted) void closeFile(evicted);
    return open;
  }

  async #loadTable(mapping: MappedFile, access: FileAccess): Promise<void> {
    const open = await this.#open(mapping, access);
    if (!open) return;
    if (open.table) return;
    const table = await this.#names.borrowTable(open.file, access).catch((error: unknown) => {
      if (hasCode(error, "unavailable")) throw error;
      return "unreadable" as const;
    });
    // While we read, another container may have loaded the same table, or the file may have been closed.
    dropTable(open);
    open.table = table;
    if (this.#isClosed || this.#files.get(mapping.key) !== open) dropTable(open);
    let bytes = 0;
    for (const other of [...this.#files.values()].reverse()) {
      if (other === open || typeof other.table !== "object") continue;
      bytes += other.table.bytes;
      if (bytes > MAX_TABLE_BYTES) dropTable(other);
    }
  }

  async #describeCompiled(pid: number, address: number, otherwise: string): Promise<Described> {
    if (Date.now() - (this.#perfMaps.get(pid)?.readAtMs ?? 0) > REREAD_MS) {
      await this.#attempt(this.#processes.get(pid)?.access, async (access) => {
        const code = await readPerfMap(pid, access);
        touch(this.#perfMaps, pid, { code, readAtMs: Date.now() }, MAX_PERF_MAPS);
      });
    }
    const found = this.#perfMaps.get(pid)?.code.find(({ start, end }) => address >= start && address < end);
    return found
      ? { symbol: `${found.name}+${hex(address - found.start)}`, file: "jit" }
      : { symbol: otherwise, file: "unknown" };
  }

  async #describeUser(pid: number, address: bigint): Promise<Described> {
    const find = (): MappedFile | undefined =>
      this.#processes.get(pid)?.mappings.find(({ range }) => address >= range.start && address < range.end);
    if (!find() && Date.now() - (this.#processes.get(pid)?.readAtMs ?? 0) > REREAD_MS) {
      const current = this.#containerFiles.ofProcess(pid);
      this.#note(pid, [], current);
      await this.#attempt(current, async (access) => {
        const mappings = await mappedFiles(pid, access);
        this.#note(pid, mappings, access);
        await this.#openAll(mappings, access);
      });
    }
    const mapping = find();
    if (!mapping) return this.#describeCompiled(pid, Number(address), hex(address));

    const fileOffset = Number(address) - mapping.range.start + mapping.range.fileOffset;
    const known = this.#files.get(mapping.key);
    if (known?.table) touch(this.#files, mapping.key, known, MAX_FILES);
    else await this.#attempt(this.#processes.get(pid)?.access, (access) => this.#loadTable(mapping, access));
    const table = this.#files.get(mapping.key)?.table;
    const { elf, symbols = [] } = typeof table === "object" ? table : {};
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
