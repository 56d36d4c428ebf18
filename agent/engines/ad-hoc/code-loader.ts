import { closeSync } from "node:fs";
import { TraceError } from "../../../base/error.ts";
import type { Params } from "../../../catalogue/params.ts";
import { type Code, constant, offsetBy, type ProbeCode } from "../../../probes/code.ts";
import { compileProbe, kernelUseOf, type TaskFilter } from "../../../probes/compile.ts";
import type { Site } from "../../../probes/lowering/probe-names.ts";
import { type Architecture, CONVENTIONS, register, returnAddress } from "../../../probes/registers.ts";
import type { ProbePoint, Specifier } from "../../../probes/specifier.ts";
import type { TypeTable } from "../../../probes/types/type-table.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import { type EventOutput, type Pairing, ProbeWriter } from "./probe-writer.ts";
import { SENDER_SLOT, unwindsStacks } from "./user-stacks.ts";
import { keyOffsets } from "./workspace.ts";

/** The hooks of bpf/ad-hoc.bpf.c, each with its table of generated code. */
const TABLES = { on_probe: "probe_code", on_tracepoint: "tracepoint_code" };
const TABLE_SLOTS = 4096;

export type Hook = keyof typeof TABLES;

/** The cookies by which a hook finds the code for one site. */
export interface LoadedSite {
  cookie: number;
  /** Set if the function's entry must run code too. */
  entryCookie: number | undefined;
  warnings: string[];
  unload(): void;
}

/**
 * The outputs that follow a specifier's own values: the kernel stack, the user stack, and the caller's
 * address, which a walk of the user stack may miss.
 */
export function stackOutputs(params: Params): ("kernel" | "user" | "caller")[] {
  return [
    ...(params.kernelStack ? (["kernel"] as const) : []),
    ...(params.userStack ? (["user", "caller"] as const) : []),
  ];
}

/**
 * How a probe on a return finds what the entry saved. `popped` is how far the stack pointer has moved since
 * the entry.
 */
function pairingOf({ kind }: ProbePoint, arch: Architecture, popped: number): Pairing {
  // A thread makes one system call at a time.
  if (kind === "syscall") return { frame: constant(0), byThread: true, entryIsCertain: false };
  if (kind === "user-function")
    return { frame: { op: "fact", fact: "callNumber" }, byThread: false, entryIsCertain: true };
  return { frame: offsetBy(register(arch, "sp"), -popped), byThread: true, entryIsCertain: true };
}

function callerOf(point: ProbePoint, arch: Architecture): Code {
  if (point.kind !== "user-function") return { op: "unreadable" };
  return point.atReturn ? { op: "fact", fact: "returnAddress" } : returnAddress(arch);
}

/** Compiles specifiers for the sites that they attach to, and loads the result. */
export class CodeLoader {
  readonly keyBytes: number;
  /**
   * For each specifier's index, whether each of its values is a signed integer. It is filled in when the
   * specifier is loaded.
   */
  readonly signedness = new Map<number, boolean[]>();
  readonly types: TypeTable;
  readonly #object: BpfObject;
  readonly #specifiers: readonly Specifier[];
  readonly #params: Params;
  readonly #freeSlots = Array.from({ length: TABLE_SLOTS }, (_, slot) => slot);

  constructor(object: BpfObject, specifiers: readonly Specifier[], params: Params, types: TypeTable) {
    this.#object = object;
    this.#specifiers = specifiers;
    this.#params = params;
    this.types = types;
    this.keyBytes = Math.max(
      ...specifiers.flatMap((specifier) => keyOffsets(specifier, Number(params.stringSize))),
    );
  }

  /** With the unwinder's, a deep stack takes as many tail calls as the kernel allows. */
  get usesAllTailCalls(): boolean {
    return unwindsStacks(this.#params);
  }

  compile(specifier: Specifier, site: Site): ProbeCode {
    const given = (["pid", "tid", "uid"] as const).filter((name) => this.#params[name] !== -1);
    const only: TaskFilter = Object.fromEntries(given.map((name) => [name, this.#params[name]]));
    return compileProbe(specifier, site, this.types, only);
  }

  async load(specifier: Specifier, site: Site, hook: Hook): Promise<LoadedSite> {
    const probe = this.#specifiers.indexOf(specifier);
    const compiled = this.compile(specifier, site);
    this.signedness.set(
      probe,
      compiled.outputs.map((output) => output.kind === "integer" && output.signed),
    );
    const slots: number[] = [];
    const unload = (): void => {
      for (const slot of slots.splice(0)) {
        native.mapDelete(this.#object.mapFd(TABLES[hook]), mapWord(slot));
        this.#freeSlots.push(slot);
      }
    };
    try {
      for (const instructions of this.#generate(specifier, probe, compiled, hook))
        slots.push(await this.#install(hook, instructions));
    } catch (error) {
      unload();
      throw error;
    }
    return { cookie: slots[0] ?? 0, entryCookie: slots[1], warnings: compiled.warnings, unload };
  }

  /**
   * Generates the probe's program, followed by a program for the function's entry if the probe needs values
   * from there.
   */
  #generate(specifier: Specifier, probe: number, compiled: ProbeCode, hook: Hook): Buffer[] {
    const { point, action } = specifier;
    const { arch } = this.types;
    const stringSize = Number(this.#params.stringSize);
    const mayReadKernel = kernelUseOf(specifier) !== undefined;
    const writer = (): ProbeWriter =>
      new ProbeWriter({ probe, stringSize, mayReadKernel, mapFd: (name) => this.#object.mapFd(name) });

    const main = writer().filter(compiled, pairingOf(point, arch, CONVENTIONS[arch].returnAddressBytes));
    const key = {
      offsets: keyOffsets(specifier, stringSize),
      bytes: this.keyBytes,
      histogram: action.kind === "histogram",
    };
    const stacks = stackOutputs(this.#params).map(
      (which): EventOutput =>
        which === "caller"
          ? { kind: "integer", signed: false, code: callerOf(point, arch) }
          : { kind: "stack", user: which === "user" },
    );
    const sender = unwindsStacks(this.#params) ? { table: TABLES[hook], slot: SENDER_SLOT } : undefined;
    const programs = [
      action.kind === "print"
        ? main.send([...compiled.outputs, ...stacks], sender)
        : main.count(compiled.outputs, key),
    ];
    return compiled.saved
      ? [...programs, writer().saveEntry(compiled.saved, pairingOf(point, arch, 0))]
      : programs;
  }

  async #install(hook: Hook, instructions: Buffer): Promise<number> {
    const fd = await this.#object.loadLike(hook, instructions);
    try {
      const slot = this.#freeSlots.pop();
      if (slot === undefined)
        throw new TraceError("unsupported", `the trace already probes ${TABLE_SLOTS} sites on this node`);
      native.mapUpdate(this.#object.mapFd(TABLES[hook]), mapWord(slot), mapWord(fd));
      return slot;
    } finally {
      closeSync(fd);
    }
  }
}
