// Follows a function from its entry along every path that it can take, including tail calls and the cold parts that the
// compiler split off. An address counts as the start of an instruction only once such a path has reached it.

import type { Instruction } from "../../linux/disassembly/instruction.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { landingPads } from "../../linux/elf/landing-pads.ts";
import { functionInSlot } from "../../linux/elf/relocations.ts";
import { isHarmless } from "../../runtimes/libc/harmless-functions.ts";
import { FileCode, hex, isWithin, type Part, unprovable } from "./file-code.ts";
import { JumpTables } from "./jump-tables.ts";

const MAX_HANDLER_TABLE_BYTES = 256 * 1024;

/**
 * A tail call that we cannot follow: a jump to code that the file does not show, with the stack as the caller left it.
 */
export interface Departure {
  address: number;
  /** The name of the function that the jump leads to. It is undefined for a jump through a pointer. */
  callee: string | undefined;
}

interface CodePosition {
  address: number;
  part: Part | undefined;
}

interface IndirectJump {
  jump: Instruction;
  part: Part | undefined;
}

export class ControlFlow {
  readonly reached = new Map<number, Instruction>();
  readonly returns: number[] = [];
  readonly departures: Departure[] = [];
  readonly #code: FileCode;
  readonly #followsTailCalls: boolean;
  readonly #tables: JumpTables;
  readonly #queue: CodePosition[] = [];
  readonly #parts: Part[] = [];
  readonly #indirectJumps: IndirectJump[] = [];
  /** The addresses that may be jump tables. The second set holds those that have not been read yet. */
  readonly #tableAddresses = new Set<number>();
  readonly #unreadTables = new Set<number>();
  readonly #partsWithTables = new Set<Part>();
  readonly #sweptParts = new Set<Part>();

  private constructor(code: FileCode, followsTailCalls: boolean) {
    this.#code = code;
    this.#followsTailCalls = followsTailCalls;
    this.#tables = new JumpTables(code);
  }

  /** Finds every way in which a call to this address can end. Throws if it cannot prove that it has found them all. */
  static async ofCall(code: FileCode, entry: number): Promise<ControlFlow> {
    const flow = new ControlFlow(code, true);
    await flow.#explore(entry);
    await flow.#settleIndirectJumps();
    return flow;
  }

  /**
   * Finds the instructions that can be reached from the start of a part without leaving the part. The part may have
   * others.
   */
  static async within(code: FileCode, { start }: Part): Promise<ControlFlow> {
    const flow = new ControlFlow(code, false);
    await flow.#explore(start);
    return flow;
  }

  /**
   * Whether an instruction starts at this address and no other instruction overlaps the address. Obfuscated code can
   * jump into the middle of an instruction, and a probe there would corrupt the outer instruction.
   */
  startsInstruction(address: number): boolean {
    for (let before = address - 14; before < address; before++)
      if ((this.reached.get(before)?.end ?? 0) > address) return false;
    return this.reached.has(address);
  }

  async #explore(entry: number): Promise<void> {
    await this.#enter(entry, undefined);
    while (this.#queue.length > 0) {
      for (let place = this.#queue.pop(); place; place = this.#queue.pop()) await this.#run(place);
      await this.#readTables();
      if (this.#queue.length === 0) await this.#enterUnlisted();
    }
  }

  async #enter(address: number, from: Part | undefined): Promise<void> {
    if (this.reached.has(address)) return;
    const isNear = from && isWithin(from, address);
    if (from && !isNear && !this.#followsTailCalls) return;
    const part = isNear ? from : await this.#code.partAround(address);
    this.#queue.push({ address, part });
    if (!part || this.#parts.includes(part)) return;
    this.#parts.push(part);
    const { handlerTable, start = 0 } = part.frame ?? {};
    if (handlerTable === undefined) return;
    const table = await this.#code.read(handlerTable, MAX_HANDLER_TABLE_BYTES);
    const pads = landingPads(table, start);
    await this.#code.spend(pads.length);
    for (const pad of pads) await this.#enter(pad, part);
  }

  /** Decodes and records the instructions that run one after another from a place. */
  async #run({ address, part }: CodePosition): Promise<void> {
    if (this.reached.has(address)) return;
    const goesOn = ({ flow }: Instruction): boolean => ["next", "call", "branch"].includes(flow);
    const limit = part?.end ?? Number.POSITIVE_INFINITY;
    const run = await this.#code.decode(
      address,
      limit,
      (last) => goesOn(last) && !this.reached.has(last.end),
    );
    for (const instruction of run) {
      this.reached.set(instruction.address, instruction);
      await this.#note(instruction, part);
    }
    const last = run.at(-1);
    if (!last || !goesOn(last)) return;
    if (last.end > limit)
      throw unprovable(`the instruction at ${hex(last.address)} runs past its function's end`);
    // A call at the very end of a function never returns. Only assembly falls through into the next function.
    const runsOn = run.findLast(({ isPadding }) => !isPadding)?.flow === "next" && !part?.isGo;
    if (!part) this.#queue.push({ address: last.end, part });
    else if (last.end < limit || runsOn) await this.#enter(last.end, part);
  }

  async #note(instruction: Instruction, part: Part | undefined): Promise<void> {
    const { address, flow, target, tableAddress } = instruction;
    if (tableAddress !== undefined && !this.#tableAddresses.has(tableAddress))
      for (const addresses of [this.#tableAddresses, this.#unreadTables]) addresses.add(tableAddress);
    if (flow === "unknown") throw unprovable(`what runs at ${hex(address)} cannot be followed`);
    if (flow === "return") this.returns.push(address);
    else if (flow === "call") {
      // A call into the same function either steps over data or, in a retpoline, prepares a jump that looks like a
      // return.
      const isInward = part && target !== undefined && target > instruction.end && isWithin(part, target);
      if (isInward) throw unprovable(`the call at ${hex(address)} leads into its own function`);
    } else if (target !== undefined) await this.#jump(instruction, target, part);
    else if (flow === "jump" && instruction.slot !== undefined && !this.#code.holdsStack(part, address))
      await this.#depart(address, instruction.slot, part);
    else if (flow === "jump") this.#indirectJumps.push({ jump: instruction, part });
  }

  async #jump({ address, flow }: Instruction, target: number, part: Part | undefined): Promise<void> {
    if (!/^\.i?plt/.test(this.#code.sectionAt(target)?.name ?? "")) return this.#enter(target, part);
    const stub = await this.#code.decode(target, target + 32, (last) => last.flow === "next");
    for (const instruction of stub) this.reached.set(instruction.address, instruction);
    // The jump leads to a PLT stub, and so to another file. A probe on a conditional jump would fire even when the jump
    // is not taken, so in that case the probe goes on the stub.
    await this.#depart(flow === "jump" ? address : target, stub.at(-1)?.slot, part);
  }

  async #depart(address: number, slot: number | undefined, part: Part | undefined): Promise<void> {
    if (!this.#followsTailCalls || this.departures.some((known) => known.address === address)) return;
    await this.#code.spendOnSearch();
    const callee = slot === undefined ? undefined : await functionInSlot(this.#code.elf, slot);
    // A library also calls its own exported functions through such slots. Their code is in this file, so we follow it.
    if (callee?.kind === "function" && !isHarmless(callee.name)) await this.#enter(callee.address, part);
    else this.departures.push({ address, callee: callee?.name });
  }

  async #readTables(): Promise<void> {
    if (this.#indirectJumps.length === 0 || this.#unreadTables.size === 0) return;
    await this.#code.spend(this.#tableAddresses.size);
    const addresses = [...this.#tableAddresses].sort((a, b) => a - b);
    for (const [index, address] of addresses.entries()) {
      if (!this.#unreadTables.delete(address)) continue;
      const limit = addresses[index + 1] ?? Number.POSITIVE_INFINITY;
      for (const target of new Set(await this.#tables.targets(address, limit, this.#parts))) {
        const part = this.#parts.find((it) => isWithin(it, target));
        if (part) this.#partsWithTables.add(part);
        await this.#enter(target, part ?? this.#parts[0]);
      }
    }
  }

  /**
   * Adds code that no path that we know leads to. After a recovered panic, Go resumes a function at an address that no
   * ELF table lists, and arm64's jump tables take too many forms for us to read them all. In both cases the function
   * holds only code, apart from the constants that its instructions load, so it is safe to decode it from start to end.
   */
  async #enterUnlisted(): Promise<void> {
    const switching = new Set(
      this.#code.elf.arch === "arm64" ? this.#indirectJumps.map(({ part }) => part) : [],
    );
    for (const part of this.#parts) {
      if ((!part.isGo && !switching.has(part)) || this.#sweptParts.has(part)) continue;
      this.#sweptParts.add(part);
      const all = await this.#code.sweep(part);
      const firstLiteral = all.reduce(
        (first, { address, literalAddress = 0 }) =>
          literalAddress > address ? Math.min(first, literalAddress) : first,
        part.end,
      );
      const code = all.filter(({ address, isPadding }) => address < firstLiteral && !isPadding);
      for (const { address } of code.toReversed()) await this.#enter(address, part);
    }
  }

  /** Whether an indirect jump stays in its function, as a switch does. Otherwise the jump is a tail call. */
  #staysInside({ jump, part }: IndirectJump): boolean {
    if (!part && jump.destination === "sum")
      throw unprovable(`the file gives no bounds for the switch at ${hex(jump.address)}`);
    if (!part) return false;
    if (this.#code.holdsStack(part, jump.address) || jump.destination === "sum") return true;
    return jump.destination === "table" && this.#partsWithTables.has(part);
  }

  /**
   * Decides whether each indirect jump is a switch or a tail call through a pointer. Throws if a function with a switch
   * seems to have an exit that no path has reached, because a case of the switch may have been missed.
   */
  async #settleIndirectJumps(): Promise<void> {
    const switching = new Set<Part>();
    for (const indirect of this.#indirectJumps) {
      if (indirect.part && this.#staysInside(indirect)) switching.add(indirect.part);
      else this.departures.push({ address: indirect.jump.address, callee: undefined });
    }
    for (const part of switching.difference(this.#sweptParts)) {
      const missed = (await this.#code.sweep(part)).find(
        ({ address, flow, target }) =>
          !this.reached.has(address) &&
          (flow === "return" ||
            (flow === "jump" &&
              !this.reached.has(target ?? -1) &&
              !isWithin(part, target ?? -1) &&
              !this.#code.holdsStack(part, address))),
      );
      if (missed)
        throw unprovable(`nothing proves that what looks like an exit at ${hex(missed.address)} is code`);
    }
  }
}

/** Whether an address that a user chose is the start of an instruction that can take a probe. */
export async function isInstructionStart(elf: ElfFile, address: number): Promise<boolean> {
  const code = await FileCode.of(elf);
  const part = await code.partAround(address);
  const flow = part && (await ControlFlow.within(code, part));
  return flow?.startsInstruction(address) === true && flow.reached.get(address)?.takesProbe === true;
}
