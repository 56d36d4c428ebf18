import { lastAtOrBefore } from "../../base/search.ts";
import type { Shared } from "../../base/shared.ts";
import { afterListening } from "../../base/stall.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type CompiledCode, readPerfMap } from "../runtimes/perf-map.ts";
import type { TraceContext } from "../trace/context.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import type { TraceFiles } from "../trace/trace-files.ts";
import type { Region, Space } from "./address-spaces.ts";
import { FileFrames } from "./file-frames.ts";
import type { KernelSymbol } from "./kernel-symbols.ts";
import { type CodeFrame, hex, unnamedFrame } from "./native-frames.ts";
import { OpenFiles, touch } from "./open-files.ts";
import { ProcessCode } from "./process-code.ts";
import { RecentCache } from "./recent-cache.ts";
import type { StackNames } from "./stack-names.ts";
import { VDSO } from "./vdso.ts";

export type { CodeFrame };

/** The cache holds up to twice this many addresses, at about 250 bytes each. */
const MAX_RECENT_ADDRESSES = 32_768;
const MAX_PERF_MAPS = 8;
/**
 * All containers' events wait while a frame is named. So once one file system has used up its deadline, the
 * next gets only this long.
 */
const SHORT_PATIENCE_MS = 250;
/** A process's mappings are read again at most this often, when an address lies in none of them. */
const REREAD_MS = 1000;

/** The process in which an address was seen, as the kernel described it then. */
export interface SeenProcess {
  cgroupId: number;
  pid: number;
  /** The process's `tg_layout_id`. */
  layoutId: number;
}

/** The frames at one address, innermost first. They are shared by all who ask for that address. */
type Frames = readonly CodeFrame[];

/** For example malloc+0x1f. */
export function withOffset({ name, exactName = name, offset }: CodeFrame): string {
  return offset === undefined ? exactName : `${exactName}+${hex(offset)}`;
}

function kernelFrame(symbols: KernelSymbol[], address: bigint, isReturnAddress: boolean): CodeFrame {
  const found = lastAtOrBefore(symbols, (it) =>
    isReturnAddress ? it.address < address : it.address <= address,
  );
  if (!found?.address || address - found.address >= 0x100000n)
    return { name: hex(address), file: "kernel", language: "kernel" };
  const offset = Number(address - found.address);
  return { name: found.name, offset, file: found.module ?? "kernel", language: "kernel" };
}

function offsetIn({ range }: Region, address: number): number {
  return address - range.start + range.fileOffset;
}

function cacheKey(region: Region, address: number, back: number): number {
  return 2 * offsetIn(region, address) + back;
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
  readonly #frames: FileFrames;
  /** By a container's file. The vDSO's frames are kept under the symbolizer itself. */
  readonly #recent = new RecentCache<object, Frames>(MAX_RECENT_ADDRESSES);
  /** All the addresses of a stack come from one process, and most from the same file as the one before. */
  #last: { process: SeenProcess; space: Space; region?: Region; owner?: object } | undefined;
  #kernelSymbols: KernelSymbol[] | undefined;
  readonly #perfMaps = new Map<Space, { code: CompiledCode[]; readAtMs: number }>();
  /** The containers that still have a read under way for which we have stopped waiting. */
  readonly #lagging = new Set<FileAccess>();
  readonly #names: StackNames;
  readonly #startedAtMs = performance.now();

  private constructor({ scope, files, log }: TraceContext, names: StackNames) {
    this.#scope = scope;
    this.#containerFiles = files;
    this.#names = names;
    this.#files = new OpenFiles(names);
    this.#frames = new FileFrames(log, this.#files);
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
  ): Promise<Frames> {
    const known = this.describeKnown(process, address, isReturnAddress);
    if (known) return known;
    this.#last = undefined;
    if (process) return this.#describeUser(process, address, Number(isReturnAddress));
    this.#kernelSymbols = await this.#names.kernelSymbols(this.#startedAtMs);
    return [kernelFrame(this.#kernelSymbols, address, isReturnAddress)];
  }

  /**
   * Like `describe`, but gives undefined if something would have to be read first. It is quickest when all the addresses
   * of a stack come with the same `process` object.
   */
  describeKnown(
    process: SeenProcess | undefined,
    exact: bigint,
    isReturnAddress = false,
  ): Frames | undefined {
    this.#containerFiles.meter.spendUntilIdle();
    if (!process) return this.#kernelSymbols && [kernelFrame(this.#kernelSymbols, exact, isReturnAddress)];
    if (this.#last?.process !== process) this.#last = { process, space: this.#locate(process).space };
    const [last, address, { spaces }] = [this.#last, Number(exact), this.code];
    const region =
      spaces.ownRegion(last.space, address) ??
      (Date.now() - last.space.triedAtMs > REREAD_MS
        ? undefined
        : spaces.inheritedRegion(last.space, address));
    if (!region) return undefined;
    if (region !== last.region) {
      last.region = region;
      last.owner = region.identity === VDSO ? this : this.#files.get(region.identity);
    }
    return last.owner && this.#recent.get(last.owner, cacheKey(region, address, Number(isReturnAddress)));
  }

  #locate({ cgroupId, pid, layoutId }: SeenProcess): { workload: Workload | undefined; space: Space } {
    const attribution = this.#scope.workloadOf(cgroupId);
    const workload = typeof attribution === "object" ? attribution : undefined;
    return {
      workload,
      space: this.code.spaces.spaceOf({ workloadId: workload?.id ?? cgroupId, pid, layoutId }),
    };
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

  async #describeUser(process: SeenProcess, exact: bigint, back: number): Promise<Frames> {
    const address = Number(exact);
    const { workload, space } = this.#locate(process);
    const { spaces } = this.code;
    if (!spaces.ownRegion(space, address) && Date.now() - space.triedAtMs > REREAD_MS) {
      space.triedAtMs = Date.now();
      await this.#attemptIn(workload, (it) => this.code.list(it, space));
    }
    const region = spaces.ownRegion(space, address) ?? spaces.inheritedRegion(space, address);
    if (region?.identity === VDSO) {
      const frames = await this.#frames.inVdso(offsetIn(region, address), back);
      this.#recent.set(this, cacheKey(region, address, back), frames);
      return frames;
    }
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
  ): Promise<Frames> {
    if (!this.#files.get(region.identity) && Date.now() - (region.soughtAtMs ?? 0) > REREAD_MS) {
      region.soughtAtMs = Date.now();
      await this.#attemptIn(workload, async (it) => {
        await this.code.open(it, space, region);
        if (!this.#files.get(region.identity))
          this.#frames.report(it, region.path, "it could no longer be opened when its code was seen");
      });
    }
    const known = this.#files.get(region.identity);
    const [fileOffset, key] = [offsetIn(region, address), cacheKey(region, address, back)];
    if (!known) return [unnamedFrame(fileOffset, region.path)];
    if (!this.#recent.get(known, key))
      await this.#attempt(
        workload ? this.#containerFiles.of(workload) : known.open.file.access,
        async (access) => {
          const frames = await this.#frames.at(known, fileOffset, back, { workload, pid: space.pid, access });
          this.#recent.set(known, key, frames);
        },
      );
    return this.#recent.get(known, key) ?? [unnamedFrame(fileOffset, known.path)];
  }
}
