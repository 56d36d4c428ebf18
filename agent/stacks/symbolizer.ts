import { lastAtOrBefore } from "../../base/search.ts";
import type { Shared } from "../../base/shared.ts";
import { afterListening } from "../../base/stall.ts";
import type { Frame } from "../../stream/stack-frames.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type CompiledCode, readPerfMap } from "../runtimes/perf-map.ts";
import type { TraceContext } from "../trace/context.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import type { TraceFiles } from "../trace/trace-files.ts";
import type { Region, Space } from "./address-spaces.ts";
import { OpenFiles, touch } from "./open-files.ts";
import { ProcessCode } from "./process-code.ts";
import { type SourceFrames, SourceTables } from "./source-frames.ts";
import type { StackNames } from "./stack-names.ts";

const MAX_PERF_MAPS = 8;
/**
 * All containers' events wait while a frame is named. So once one file system has used up its deadline, the
 * next gets only this long.
 */
const SHORT_PATIENCE_MS = 250;
/** A process's mappings are read again at most this often, when an address lies in none of them. */
const REREAD_MS = 1000;

/** A frame of machine code. Without a symbol, its name is the offset in its file, or else its address. */
export interface CodeFrame extends Frame {
  /** The distance from the start of the function. An inlined call has none, and neither has a frame with no symbol. */
  offset?: number;
}

/** The process in which an address was seen, as the kernel described it then. */
export interface SeenProcess {
  cgroupId: number;
  pid: number;
  /** The process's `tg_layout_id`. */
  layoutId: number;
}

function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

function placed({ frames, offset }: SourceFrames, path: string, back: number): CodeFrame[] {
  return frames.map((frame, index) => ({
    ...frame,
    file: frame.language === "native" ? path : frame.file,
    offset: index === frames.length - 1 ? offset + back : undefined,
  }));
}

/** For example malloc+0x1f. */
export function withOffset({ name, offset }: CodeFrame): string {
  return offset === undefined ? name : `${name}+${hex(offset)}`;
}

/**
 * Names one trace's addresses from the files that its processes map. If a container's file system does not answer in
 * time, the address stays unnamed.
 */
export class Symbolizer {
  /** This must hear of the trace's processes and of what they map. */
  readonly code: ProcessCode;
  readonly #scope: Scope;
  readonly #containerFiles: TraceFiles;
  readonly #files: OpenFiles;
  readonly #sources = new SourceTables();
  readonly #perfMaps = new Map<Space, { code: CompiledCode[]; readAtMs: number }>();
  /** The containers that still have a read under way for which we have stopped waiting. */
  readonly #lagging = new Set<FileAccess>();
  readonly #names: StackNames;
  readonly #startedAtMs = performance.now();

  private constructor({ scope, files }: TraceContext, names: StackNames) {
    this.#scope = scope;
    this.#containerFiles = files;
    this.#names = names;
    this.#files = new OpenFiles(names);
    this.code = new ProcessCode(files, this.#files);
  }

  /** The symbolizer is closed when the trace stops. */
  static async open(context: TraceContext, names: Shared<StackNames>): Promise<Symbolizer> {
    const { resources } = context;
    return resources.adopt(new Symbolizer(context, await names.use(resources)), (it) => it.#files.close());
  }

  /**
   * Gives the frames at an address, innermost first. There are several where the compiler inlined calls. Without a
   * process the address is the kernel's. A return address lies just after its call, and is named as that call.
   */
  async describe(
    process: SeenProcess | undefined,
    address: bigint,
    isReturnAddress = false,
  ): Promise<CodeFrame[]> {
    this.#containerFiles.meter.spendUntilIdle();
    if (process) return this.#describeUser(process, address, Number(isReturnAddress));
    const symbols = await this.#names.kernelSymbols(this.#startedAtMs);
    const found = lastAtOrBefore(symbols, (symbol) => symbol.address <= address);
    if (!found?.address || address - found.address >= 0x100000n)
      return [{ name: hex(address), file: "kernel", language: "kernel" }];
    const offset = Number(address - found.address);
    return [{ name: found.name, offset, file: found.module ?? "kernel", language: "kernel" }];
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

  /** Like `#attempt`, for a container that is still selected. */
  async #attemptIn(
    workload: Workload | undefined,
    read: (workload: Workload, access: FileAccess) => Promise<unknown>,
  ): Promise<void> {
    if (workload) await this.#attempt(this.#containerFiles.of(workload), (access) => read(workload, access));
  }

  async #describeCompiled(
    workload: Workload | undefined,
    space: Space,
    address: number,
  ): Promise<CodeFrame | undefined> {
    const known = this.#perfMaps.get(space);
    if (space.isListed && Date.now() - (known?.readAtMs ?? 0) > REREAD_MS) {
      await this.#attemptIn(workload, async (_, access) => {
        const code = await readPerfMap(space.pid, access);
        // Once the process has gone, what was read last is all that there is.
        const latest = { code: code.length > 0 ? code : (known?.code ?? []), readAtMs: Date.now() };
        touch(this.#perfMaps, space, latest, MAX_PERF_MAPS);
      });
    }
    const found = this.#perfMaps.get(space)?.code.find(({ start, end }) => address >= start && address < end);
    return found && { name: found.name, offset: address - found.start, file: "jit", language: "native" };
  }

  async #describeUser(
    { cgroupId, pid, layoutId }: SeenProcess,
    exact: bigint,
    back: number,
  ): Promise<CodeFrame[]> {
    const address = Number(exact);
    const attribution = this.#scope.workloadOf(cgroupId);
    const workload = typeof attribution === "object" ? attribution : undefined;
    const { spaces } = this.code;
    const space = spaces.spaceOf({ workloadId: workload?.id ?? cgroupId, pid, layoutId });
    if (!spaces.ownRegion(space, address) && Date.now() - space.triedAtMs > REREAD_MS) {
      space.triedAtMs = Date.now();
      await this.#attemptIn(workload, (it) => this.code.list(it, space));
    }
    const region = spaces.ownRegion(space, address) ?? spaces.inheritedRegion(space, address);
    if (region) return this.#describeInFile(workload, space, region, address, back);
    const compiled = await this.#describeCompiled(workload, space, address);
    return [compiled ?? { name: hex(exact), file: "unknown", language: "native" }];
  }

  async #describeInFile(
    workload: Workload | undefined,
    space: Space,
    region: Region,
    address: number,
    back: number,
  ): Promise<CodeFrame[]> {
    if (!this.#files.get(region.identity) && Date.now() - (region.soughtAtMs ?? 0) > REREAD_MS) {
      region.soughtAtMs = Date.now();
      await this.#attemptIn(workload, (it) => this.code.open(it, space, region));
    }
    const { open, path = region.path } = this.#files.get(region.identity) ?? {};
    const fileOffset = address - region.range.start + region.range.fileOffset;
    const unnamed: CodeFrame = { name: hex(fileOffset), file: path, language: "native" };
    if (!open) return [unnamed];
    const access = workload ? this.#containerFiles.of(workload) : open.file.access;
    let source: SourceFrames | undefined;
    await this.#attempt(
      access,
      async () => (source = await this.#sources.at(open.file, fileOffset - back, access)),
    );
    if (source) return placed(source, path, back);
    if (!open.table) await this.#attempt(access, () => this.#files.loadTable(open, access));
    const { elf, symbols = [] } = typeof open.table === "object" ? open.table : {};
    const linked = elf?.addressAt(fileOffset) ?? -1;
    const found = lastAtOrBefore(symbols, (symbol) => symbol.address <= linked - back);
    const isInside = found && linked - back < found.address + Math.max(1, found.size);
    return [isInside ? { ...unnamed, name: found.name, offset: linked - found.address } : unnamed];
  }
}
