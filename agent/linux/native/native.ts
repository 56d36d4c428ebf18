// Loads the C++ addon that is built from this folder, and declares its types.
import { createRequire } from "node:module";
import { messageOf, TraceError } from "../../../base/error.ts";
import { builtFile } from "../../../base/installation.ts";

export interface UprobePlace {
  fileOffset: number;
  cookie: number;
  semaphoreOffset?: number;
}

/** A libbpf object (object.h). Only one call that returns a promise may be in progress at a time. */
export interface NativeObject {
  /** The CPU time of the latest asynchronous call. */
  readonly lastCpuMs: number;
  btf(): Buffer;
  /** Each program's ELF section, by program name. */
  sections(): Record<string, string>;
  hasMap(map: string): boolean;
  mapFd(map: string): number;
  setMaxEntries(map: string, entries: number): void;
  setKeySize(map: string, bytes: number): void;
  reuseMap(map: string, fd: number): void;
  shareMapsOf(owner: NativeObject): void;
  programFd(program: string): number;
  setAttachTarget(program: string, targetFd: number, targetFunction: string): void;
  writeInitialValue(map: string, offset: number, bytes: Buffer): void;
  skipProgram(program: string): void;
  /** `load` then takes the id of a function for this `tp_btf` program. */
  aimAtExit(program: string): void;
  /** Takes the id of the tracepoint's type for each `tp_btf` program, by program name. */
  load(tracepointTypes: Record<string, number>): Promise<number>;
  /** Resolves with the new program's descriptor. */
  loadLike(program: string, instructions: Buffer): Promise<number>;
  /** Resolves with a descriptor that runs the iterator as it is read. */
  openIterator(program: string): Promise<number>;
  /** This and the other attach methods resolve with a link number, which `detach` takes. */
  attach(program: string): Promise<number>;
  attachCgroup(program: string, cgroupFd: number): Promise<number>;
  attachTcx(program: string, networkFd: number, interfaceIndex: number): Promise<number>;
  attachCpuClock(program: string, cpu: number, periodNs: number): Promise<number>;
  attachContextSwitches(program: string, cpu: number): Promise<number>;
  batchUprobes(program: string): void;
  /** This and `linkUprobe` resolve with a descriptor, which `closeLink` takes. The pid 0 means every process. */
  linkUprobes(
    ...args: [programFd: number, path: string, places: readonly UprobePlace[], atReturn: boolean, pid: number]
  ): Promise<number>;
  linkUprobe(
    ...args: [
      programFd: number,
      path: string,
      place: UprobePlace,
      atReturn: boolean,
      pid: number,
      eventType: number,
    ]
  ): Promise<number>;
  /** Unlike the other calls, any number of these may be in progress. */
  closeLink(fd: number): Promise<number>;
  instructions(program: string): Buffer;
  attachKprobe(
    program: string,
    name: string,
    offset: number,
    atReturn: boolean,
    cookie: number,
  ): Promise<number>;
  attachTracepoint(program: string, id: number, cookie: number): Promise<number>;
  detach(link: number): Promise<number>;
  /** Runs a raw tracepoint program once, in this thread. */
  run(program: string, argument: bigint): number;
  close(): Promise<number>;
}

/** The reading end of a BPF ring buffer (ring.cc). */
export interface NativeRing {
  watch(): void;
  waitingBytes(): number;
  /** The batch ends with the first record that reaches the limit. */
  drain(softLimitBytes: number): Buffer;
  /** Moves as many records as fit into `target`, and gives their size and that of the first that did not fit. */
  drainInto(target: Buffer): { bytes: number; nextBytes: number };
  close(): void;
}

export interface ProgramStatistics {
  id: number;
  type: number;
  runNs: number;
  runs: number;
  /** How often the kernel left the program out, because an earlier run on the same CPU had not ended. */
  skips: number;
}

interface Addon {
  /** With `coreTypes`, libbpf relocates by that BTF in place of the kernel's. */
  BpfObject: new (
    image: Buffer,
    name: string,
    coreTypes?: Buffer,
  ) => NativeObject;
  Ring: new (mapFd: number, onReadable: () => void) => NativeRing;
  mapUpdate(fd: number, key: Buffer, value: Buffer): void;
  mapLookup(fd: number, key: Buffer, value: Buffer): void;
  mapDelete(fd: number, key: Buffer): void;
  mapKeys(fd: number, keyBytes: number): Buffer;
  mountDetached(fileSystem: string): number;
  socketPair(): { ours: number; theirs: number };
  sendDescriptor(socketFd: number, fd: number): void;
  receiveDescriptor(socketFd: number): number;
  memoryFile(): number;
  /** Maps a whole file, or gives undefined if it cannot be mapped. Writing to the buffer would crash. */
  mapFile(path: string): Buffer | undefined;
  /** This and `packetSocket` open a socket inside the network namespace that `networkFd` refers to. */
  routeSocket(networkFd: number): number;
  packetSocket(networkFd: number, filterFd: number): number;
  /** The statistics stay on until the descriptor is closed. */
  enableBpfStatistics(): number;
  programStatistics(fd: number): ProgramStatistics;
  acceptsExitProgram(functionId: number): boolean;
  /** This resolves with a program's descriptor, and the next with a link's. The caller closes both. */
  loadRelay(functionId: number, programArrayFd: number): Promise<number>;
  attachRelay(relayFd: number): Promise<number>;
  programIds(): number[];
  openProgram(id: number): number;
  describeProgram(fd: number): { name: string; functions: string[] };
  pipe(): { readFd: number; writeFd: number };
  dieWithParent(): void;
  mountPrivately(fileSystem: string, path: string): void;
  exec(...argv: string[]): never;
  limitData(pid: number, bytes: number): void;
  trapSiteAddress(): number;
  timeTrapSite(calls: number): number;
  returnSiteAddress(): number;
  /**
   * Forks a child that returns from the return site under a strict seccomp filter. Returns the child's wait
   * status.
   */
  tryReturnUnderSeccomp(): number;
  tryMappingCode(): void;
  /** This and `tryAvxSite` exist only on x86-64. */
  avxSiteAddress(): number;
  tryAvxSite(): boolean;
  /** Zero if a tracing program that does nothing loads. Otherwise the five tests below mean nothing. */
  emptyProgramError(): number;
  hasHelper(helper: number): boolean;
  hasMapType(type: number): boolean;
  hasProgramType(type: number): boolean;
  hasAtomicExchange(): boolean;
  hasPerfLinks(): boolean;
  hasProcessBatches(): boolean;
  realTimeNs(): bigint;
  /** Returns the free pages of the C heap to the kernel. */
  trimMalloc(): void;
  possibleCpus(): number;
  pageBytes: number;
  libbpfVersion: string;
}

export interface NativeError extends Error {
  errno?: number;
  /** libbpf's warnings, which include the verifier's log. */
  log?: string;
}

function loadAddon(): Addon {
  if (process.platform !== "linux") throw new TraceError("unsupported", "tracing this machine needs Linux");
  try {
    return createRequire(import.meta.filename)(builtFile("addon.node")) as Addon;
  } catch (error) {
    throw new TraceError(
      "unsupported",
      `cannot load the BPF addon, which needs libelf and a build for this architecture: ${messageOf(error)}`,
    );
  }
}

export const native = loadAddon();

/** Encodes a 32-bit number as a map's key or value. */
export function mapWord(value: number): Buffer {
  return Buffer.from(Uint32Array.of(value).buffer);
}

const [FIRST_KEY, singleValue] = [Buffer.alloc(4), Buffer.alloc(8)];

/** Reads an array map whose only element is a 64-bit number. */
export function readSingleValue(mapFd: number): bigint {
  native.mapLookup(mapFd, FIRST_KEY, singleValue);
  return singleValue.readBigUInt64LE();
}
