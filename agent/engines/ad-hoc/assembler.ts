// Encodes BPF instructions, using only those that Linux 5.17 has: https://www.rfc-editor.org/rfc/rfc9669
import { TraceError } from "../../../base/error.ts";
import type { Size } from "../../../probes/code.ts";

export type Register = "r0" | "r1" | "r2" | "r3" | "r4" | "r5" | "r6" | "r7" | "r8" | "r9" | "r10";
/** A register, or a constant that is sign-extended from 32 bits. */
type Source = Register | number;

export class Label {
  index = -1;
}

interface BpfInstruction {
  opcode: number;
  target?: Register;
  source?: Register;
  offset?: number | Label;
  immediate?: number;
  /** The upper half of a 64-bit constant, which takes a second slot. */
  upper?: number;
}

const ALU = {
  "+": 0,
  "-": 1,
  "*": 2,
  "/": 3,
  "|": 4,
  "&": 5,
  "<<": 6,
  ">>": 7,
  "%": 9,
  "^": 10,
  "=": 11,
  "s>>": 12,
};
const JUMPS = {
  "==": 1,
  ">": 2,
  ">=": 3,
  "!=": 5,
  "s>": 6,
  "s>=": 7,
  "<": 10,
  "<=": 11,
  "s<": 12,
  "s<=": 13,
};
const SIZES = { 4: 0x00, 2: 0x08, 1: 0x10, 8: 0x18 };
const OPCODE = {
  alu64: 0x07,
  jump: 0x05,
  call: 0x85,
  exit: 0x95,
  wide: 0x18,
  load: 0x61,
  store: 0x62,
  swap: 0xdc,
  atomicAdd: 0xdb,
};
const FROM_REGISTER = 0x08;
const HELPERS = {
  mapLookup: 1,
  mapUpdate: 2,
  mapDelete: 3,
  currentCpu: 8,
  tailCall: 12,
  currentThread: 14,
  getStack: 67,
  readUser: 112,
  readKernel: 113,
  readUserString: 114,
  readKernelString: 115,
  ringOutput: 130,
};

export type AluOperator = keyof typeof ALU;
export type JumpCondition = keyof typeof JUMPS;
export type BpfHelper = keyof typeof HELPERS;

function operand(
  source: Source,
  fromRegister = FROM_REGISTER,
): Pick<BpfInstruction, "opcode" | "source" | "immediate"> {
  return typeof source === "number" ? { opcode: 0, immediate: source } : { opcode: fromRegister, source };
}

export class Assembler {
  readonly #instructions: BpfInstruction[] = [];

  alu(target: Register, operator: AluOperator, source: Source): void {
    const { opcode, ...rest } = operand(source);
    this.#instructions.push({ ...rest, target, opcode: opcode | OPCODE.alu64 | (ALU[operator] << 4) });
  }

  constant(target: Register, value: bigint): void {
    const bits = BigInt.asIntN(64, value);
    const immediate = Number(BigInt.asIntN(32, bits));
    if (BigInt(immediate) === bits) this.alu(target, "=", immediate);
    else this.#instructions.push({ opcode: OPCODE.wide, target, immediate, upper: Number(bits >> 32n) });
  }

  map(target: Register, fd: number): void {
    // A source of 1 marks the constant as a map's descriptor.
    this.#instructions.push({ opcode: OPCODE.wide, target, source: "r1", immediate: fd, upper: 0 });
  }

  address(target: Register, base: Register, offset: number): void {
    this.alu(target, "=", base);
    this.alu(target, "+", offset);
  }

  load(target: Register, size: Size, source: Register, offset: number): void {
    this.#instructions.push({ opcode: OPCODE.load | SIZES[size], target, source, offset });
  }

  store(target: Register, offset: number, size: Size, source: Source): void {
    const { opcode, ...rest } = operand(source, 1);
    this.#instructions.push({ ...rest, target, offset, opcode: opcode | OPCODE.store | SIZES[size] });
  }

  atomicAdd(target: Register, source: Register): void {
    this.#instructions.push({ opcode: OPCODE.atomicAdd, target, source });
  }

  swapBytes(target: Register, size: Size): void {
    this.#instructions.push({ opcode: OPCODE.swap, target, immediate: 8 * size });
  }

  call(helper: BpfHelper): void {
    this.#instructions.push({ opcode: OPCODE.call, immediate: HELPERS[helper] });
  }

  jumpIf(target: Register, condition: JumpCondition, source: Source, offset: Label): void {
    const { opcode, ...rest } = operand(source);
    this.#instructions.push({
      ...rest,
      target,
      offset,
      opcode: opcode | OPCODE.jump | (JUMPS[condition] << 4),
    });
  }

  jump(offset: Label): void {
    this.#instructions.push({ opcode: OPCODE.jump, offset });
  }

  /** Runs `body` unless the condition holds. */
  unless(target: Register, condition: JumpCondition, source: Source, body: () => void): void {
    const end = new Label();
    this.jumpIf(target, condition, source, end);
    body();
    this.place(end);
  }

  place(label: Label): void {
    label.index = this.#instructions.length;
  }

  exit(): void {
    this.alu("r0", "=", 0);
    this.#instructions.push({ opcode: OPCODE.exit });
  }

  finish(): Buffer {
    const { slots, count } = this.#assignSlots();
    if (count > 2 ** 15)
      throw new TraceError("invalid", "the probe compiles to more than 32,768 instructions; split it");
    const bytes = Buffer.alloc(8 * count);
    const number = (register: Register = "r0"): number => Number(register.slice(1));
    for (const [
      index,
      { opcode, target, source, offset = 0, immediate = 0, upper },
    ] of this.#instructions.entries()) {
      const slot = slots.get(index);
      if (slot === undefined) continue;
      bytes.writeUInt8(opcode, 8 * slot);
      bytes.writeUInt8(number(target) | (number(source) << 4), 8 * slot + 1);
      bytes.writeInt16LE(
        offset instanceof Label ? (slots.get(offset.index) ?? 0) - slot - 1 : offset,
        8 * slot + 2,
      );
      bytes.writeInt32LE(immediate, 8 * slot + 4);
      if (upper !== undefined) bytes.writeInt32LE(upper, 8 * slot + 12);
    }
    return bytes;
  }

  /**
   * Numbers the instructions, leaving out unreachable ones because the verifier refuses them. One pass is
   * enough, since every jump goes forward.
   */
  #assignSlots(): { slots: Map<number, number>; count: number } {
    const reachable = new Set([0]);
    const slots = new Map<number, number>();
    let count = 0;
    for (const [index, { opcode, offset, upper }] of this.#instructions.entries()) {
      if (!reachable.has(index)) continue;
      slots.set(index, count);
      count += upper === undefined ? 1 : 2;
      if (offset instanceof Label) reachable.add(offset.index);
      if (opcode !== OPCODE.jump && opcode !== OPCODE.exit) reachable.add(index + 1);
    }
    return { slots, count };
  }
}
