import { readFileSync } from "node:fs";
import { TraceError } from "../../../base/error.ts";
import { builtFile } from "../../../base/installation.ts";
import { type NativeError, type NativeObject, native } from "../native/native.ts";
import { Btf, type BtfType } from "./btf.ts";
import { CallQueue, loadInTurn } from "./call-queue.ts";
import { coreTypesFor } from "./core-types.ts";
import { tracepointTypesOf } from "./kernel-btf.ts";
import { explainBpfError } from "./load-error.ts";
import { explainByFeatures } from "./needed-features.ts";
import { UprobeLinker, type UprobeProgram } from "./uprobe-linker.ts";

export type VariableValue = string | number | boolean;

function encodeVariable(name: string, type: BtfType, size: number, value: VariableValue): Buffer {
  const bytes = Buffer.alloc(Math.max(size, 8));
  if (type.kind === "array" && typeof value === "string") {
    if (Buffer.byteLength(value) >= size)
      throw new TraceError("invalid", `${name} holds at most ${size - 1} bytes`);
    bytes.write(value);
    return bytes.subarray(0, size);
  }
  const number =
    type.kind === "enum" && typeof value === "string" ? type.values.get(value.toUpperCase()) : value;
  if ((type.kind !== "int" && type.kind !== "enum") || number === undefined || typeof number === "string") {
    throw new TraceError("invalid", `the variable ${name} cannot hold ${JSON.stringify(value)}`);
  }
  const wanted = BigInt(number);
  if ((type.signed ? BigInt.asIntN(8 * size, wanted) : BigInt.asUintN(8 * size, wanted)) !== wanted) {
    throw new TraceError("invalid", `${value} is out of range for ${name}`);
  }
  bytes.writeBigUInt64LE(BigInt.asUintN(64, wanted));
  return bytes.subarray(0, size);
}

/**
 * A BPF object with its programs, maps and links. Nothing is pinned, so the kernel frees them all when the
 * process ends.
 */
export class BpfObject {
  readonly name: string;
  readonly btf: Btf;
  /** Each program's ELF section, by program name. */
  readonly sections: ReadonlyMap<string, string>;
  /**
   * Receives the CPU time of each attachment, detachment and load of generated code, including its
   * dependants'.
   */
  onCost: (ms: number) => void = () => undefined;
  /** Makes and removes uprobes, for this object's programs or any other's. */
  readonly uprobes: UprobeLinker;
  readonly #batched = new Set<string>();
  readonly #native: NativeObject;
  readonly #image: Buffer;
  readonly #variables = new Map<string, VariableValue>();
  /** The objects that use this object's maps: its copies, and those that called `shareMap`. */
  readonly #dependants = new Set<BpfObject>();
  readonly #functionIds: Record<string, number> = {};
  #owner: BpfObject | undefined;
  #isLoaded = false;
  readonly #calls = new CallQueue();

  constructor(name: string, image: Buffer) {
    this.name = name;
    this.#image = image;
    const coreTypes = coreTypesFor(image);
    try {
      this.#native = new native.BpfObject(image, name, coreTypes);
    } catch (error) {
      throw explainBpfError(name, error as NativeError);
    }
    this.uprobes = new UprobeLinker(this.#native, this.#calls, (call) =>
      this.#explained(() => this.#charged(call)),
    );
    this.btf = new Btf(this.#native.btf());
    this.sections = new Map(Object.entries(this.#native.sections()));
  }

  /** Opens one of the agent's own BPF objects, which are built from `bpf/`. */
  static async open(name: string): Promise<BpfObject> {
    return new BpfObject(name, readFileSync(builtFile(`bpf/${name}.bpf.o`)));
  }

  /** Opens some programs of this loaded object again, on the same maps, to give them other constants or targets. */
  copy(programs: readonly string[]): BpfObject {
    const copy = new BpfObject(this.name, this.#image);
    for (const [name, value] of this.#variables) copy.setVariable(name, value);
    for (const program of this.sections.keys()) if (!programs.includes(program)) copy.skipProgram(program);
    copy.#native.shareMapsOf(this.#native);
    copy.#dependOn(this);
    return copy;
  }

  setVariable(name: string, value: VariableValue): void {
    const variable = this.btf.variable(name);
    if (!variable) throw new TraceError("malformed", `${this.name} has no variable ${name}`);
    const bytes = encodeVariable(name, variable.type, variable.size, value);
    this.#native.writeInitialValue(variable.section, variable.offset, bytes);
    this.#variables.set(name, value);
  }

  hasMap(map: string): boolean {
    return this.#native.hasMap(map);
  }

  mapFd(map: string): number {
    return this.#native.mapFd(map);
  }

  setMaxEntries(map: string, entries: number): void {
    this.#native.setMaxEntries(map, entries);
  }

  setKeySize(map: string, bytes: number): void {
    this.#native.setKeySize(map, bytes);
  }

  /** Makes this object use an existing map in place of its own. */
  useMap(map: string, fd: number): void {
    this.#native.reuseMap(map, fd);
  }

  /** Makes this object use the map of that name from `owner`, which must be loaded already. */
  shareMap(map: string, owner: BpfObject): void {
    this.useMap(map, owner.mapFd(map));
    this.#dependOn(owner);
  }

  programFd(program: string): number {
    return this.#native.programFd(program);
  }

  /** The descriptors of the loaded programs of this object and of its dependants. */
  programFds(): number[] {
    const own = this.#isLoaded ? Array.from(this.sections.keys(), (program) => this.programFd(program)) : [];
    return [...own.filter((fd) => fd >= 0), ...this.#dependants.values().flatMap((it) => it.programFds())];
  }

  setAttachTarget(program: string, targetFd: number, targetFunction: string): void {
    this.#native.setAttachTarget(program, targetFd, targetFunction);
  }

  /** Before the load, turns a `tp_btf` program into one for the end of the kernel function with this id. */
  aimAtExit(program: string, functionId: number): void {
    this.#native.aimAtExit(program);
    this.#functionIds[program] = functionId;
  }

  skipProgram(program: string): void {
    this.#native.skipProgram(program);
  }

  run(program: string, argument = 0n): number {
    return this.#native.run(program, argument);
  }

  async load(): Promise<void> {
    const tracepoints = { ...tracepointTypesOf(this.sections), ...this.#functionIds };
    await this.#call(() => loadInTurn(() => this.#native.load(tracepoints))).catch((error: unknown) => {
      const cause = (error as Error).cause as NativeError | undefined;
      throw (cause && explainByFeatures(this.name, cause)) ?? error;
    });
    this.#isLoaded = true;
  }

  /** Attaches programs to the hooks that their sections name. */
  async attach(programs: Iterable<string> = this.sections.keys()): Promise<number[]> {
    const links: number[] = [];
    for (const program of programs) links.push(await this.#link(() => this.#native.attach(program)));
    return links;
  }

  /** Runs a program at this rate on each CPU that is online and busy. */
  attachSampler(program: string, hertz: number): Promise<number[]> {
    return this.#linkEachCpu((cpu) => this.#native.attachCpuClock(program, cpu, Math.round(1e9 / hertz)));
  }

  attachAtContextSwitches(program: string): Promise<number[]> {
    return this.#linkEachCpu((cpu) => this.#native.attachContextSwitches(program, cpu));
  }

  openIterator(program: string): Promise<number> {
    return this.#call(() => this.#native.openIterator(program));
  }

  attachCgroup(program: string, cgroupFd: number): Promise<number> {
    return this.#link(() => this.#native.attachCgroup(program, cgroupFd));
  }

  attachTcx(program: string, networkFd: number, interfaceIndex: number): Promise<number> {
    return this.#link(() => this.#native.attachTcx(program, networkFd, interfaceIndex));
  }

  isReturnProbe(program: string): boolean {
    return this.sections.get(program)?.startsWith("uretprobe") ?? false;
  }

  /** Before the load, makes these programs take one link for many uprobes. This needs Linux 6.6. */
  batchUprobes(programs: Iterable<string>): void {
    for (const program of programs) {
      this.#native.batchUprobes(program);
      this.#batched.add(program);
    }
  }

  isBatched(program: string): boolean {
    return this.#batched.has(program);
  }

  uprobeProgram(program: string): UprobeProgram {
    const maySleep = /^\w+(?:\.multi)?\.s(?:\/|$)/.test(this.sections.get(program) ?? "");
    return { fd: this.programFd(program), isBatched: this.isBatched(program), allowsTailCall: !maySleep };
  }

  /** Gives a copy of a loaded program's instructions, which `loadLike` accepts. */
  instructionsOf(program: string): Buffer {
    return this.#native.instructions(program);
  }

  attachKprobe(
    program: string,
    place: { name: string; offset: number; atReturn: boolean },
    cookie: number,
  ): Promise<number> {
    return this.#link(() =>
      this.#native.attachKprobe(program, place.name, place.offset, place.atReturn, cookie),
    );
  }

  attachTracepoint(program: string, id: number, cookie: number): Promise<number> {
    return this.#link(() => this.#native.attachTracepoint(program, id, cookie));
  }

  /**
   * Loads generated instructions as a program that `program` can tail-call. Resolves with the new descriptor.
   */
  loadLike(program: string, instructions: Buffer): Promise<number> {
    return this.#call(() => this.#charged(this.#native.loadLike(program, instructions)));
  }

  /** Detaches in the reverse of the order given. */
  async detach(links: readonly number[]): Promise<void> {
    for (const link of links.toReversed())
      await this.#calls.undo(() => this.#explained(() => this.#charged(this.#native.detach(link))));
  }

  async close(): Promise<void> {
    this.#isLoaded = false;
    if (this.#owner) this.#owner.#dependants.delete(this);
    await this.#calls.undo(() => this.#explained(() => this.#native.close()));
  }

  #dependOn(owner: BpfObject): void {
    this.#owner = owner;
    owner.#dependants.add(this);
  }

  #call(call: () => Promise<number>): Promise<number> {
    return this.#calls.run(() => this.#explained(call));
  }

  #link(attach: () => Promise<number>): Promise<number> {
    return this.#calls.attach(
      () => this.#explained(() => this.#charged(attach())),
      (link) => this.#native.detach(link),
    );
  }

  async #linkEachCpu(attach: (cpu: number) => Promise<number>): Promise<number[]> {
    const links: number[] = [];
    for (const range of readFileSync("/sys/devices/system/cpu/online", "latin1").split(",")) {
      const [first = 0, last = first] = range.split("-").map(Number);
      for (let cpu = first; cpu <= last; cpu++) links.push(await this.#link(() => attach(cpu)));
    }
    return links;
  }

  #charged(call: Promise<number>): Promise<number> {
    return call.finally(() => (this.#owner ?? this).onCost(this.#native.lastCpuMs));
  }

  async #explained(call: () => Promise<number>): Promise<number> {
    try {
      return await call();
    } catch (error) {
      throw explainBpfError(this.name, error as NativeError);
    }
  }
}
