// Assigns a function's parameters to registers and the stack, as its compiler does.
// Sources: section 3.2.3 of the System V ABI for x86-64, section 6.8 of the Procedure Call Standard for arm64, and
// src/cmd/compile/abi-internal.md in github.com/golang/go.
import { type Convention, GO_REGISTERS } from "../conventions.ts";
import { type Architecture, CONVENTIONS } from "../registers.ts";
import { alignmentOf, type CType, sizeOf } from "../types/c-type.ts";

const WORD = 8;
const C_FLOAT_REGISTERS = 8;
const GO_FLOAT_REGISTERS = { x64: 15, arm64: 16 };
/** No convention has registers for a type with more members. */
const MAX_LEAVES = 64;

/** Some bytes of a value, in a register. There is no name for a floating-point one, which BPF cannot read. */
export interface Piece {
  offset: number;
  size: number;
  register: string | undefined;
}

export type Place =
  | { kind: "registers"; pieces: Piece[] }
  /** The offset is from the first argument on the stack. */
  | { kind: "stack"; offset: number }
  /** A pointer to the value lies in this place. */
  | { kind: "reference"; pointer: Place };

interface Leaf {
  offset: number;
  size: number;
  isFloat: boolean;
  isInArray: boolean;
}

function* walk(type: CType, offset: number, isInArray: boolean): Generator<Leaf> {
  if (sizeOf(type) === 0) return;
  if (type.kind === "array") {
    for (let index = 0; index < type.length; index++)
      yield* walk(type.element, offset + index * sizeOf(type.element), isInArray || type.length > 1);
  } else if (type.kind === "struct") {
    for (const member of type.layout().members.values())
      yield* walk(member.type, offset + Math.floor(member.bitOffset / 8), isInArray);
  } else yield { offset, size: sizeOf(type), isFloat: type.kind === "float", isInArray };
}

function leavesOf(type: CType): Leaf[] {
  return walk(type, 0, false).take(MAX_LEAVES).toArray();
}

function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

function wordsOf(type: CType, isFloat: (offset: number) => boolean): Omit<Leaf, "isInArray">[] {
  const offsets = Array.from({ length: Math.ceil(sizeOf(type) / WORD) }, (_, index) => WORD * index);
  return offsets.map((offset) => ({ offset, size: WORD, isFloat: isFloat(offset) }));
}

/** Give it each parameter in turn. */
export class ArgumentPlacer {
  /** How much of the stack the parameters so far have taken. */
  stackBytes = 0;
  readonly #arch: Architecture;
  readonly #isGo: boolean;
  #integers: string[] = [];
  #floats = 0;

  constructor(arch: Architecture, { kind }: Convention) {
    this.#arch = arch;
    this.#isGo = kind !== "c";
    if (kind === "go-stack") return;
    this.#integers = [...(this.#isGo ? GO_REGISTERS[arch] : CONVENTIONS[arch].arguments)];
    this.#floats = this.#isGo ? GO_FLOAT_REGISTERS[arch] : C_FLOAT_REGISTERS;
  }

  place(type: CType): Place {
    if (!this.#isGo) return this.#arch === "x64" ? this.#placeOnX64(type) : this.#placeOnArm64(type);
    const leaves = leavesOf(type);
    const inRegisters = leaves.some(({ isInArray }) => isInArray) ? undefined : this.#inRegisters(leaves);
    return inRegisters ?? this.#onStack(type, 1);
  }

  #placeOnX64(type: CType): Place {
    const leaves = leavesOf(type);
    if (sizeOf(type) > 2 * WORD || leaves.some(({ size }) => size > WORD)) return this.#onStack(type, WORD);
    const isFloat = (word: number): boolean =>
      leaves.every((leaf) => leaf.isFloat || leaf.offset < word || leaf.offset >= word + WORD);
    return this.#inRegisters(wordsOf(type, isFloat)) ?? this.#onStack(type, WORD);
  }

  #placeOnArm64(type: CType): Place {
    const leaves = leavesOf(type);
    const isAllFloats = leaves.length <= 4 && leaves.every((it) => it.isFloat && it.size === leaves[0]?.size);
    if (!isAllFloats && sizeOf(type) > 2 * WORD)
      return { kind: "reference", pointer: this.place({ kind: "pointer", target: () => type }) };
    if (!isAllFloats && alignmentOf(type) > WORD && this.#integers.length % 2) this.#integers.shift();
    const inRegisters = this.#inRegisters(isAllFloats ? leaves : wordsOf(type, () => false));
    if (inRegisters) return inRegisters;
    // Here, unlike on x86-64, no later parameter gets a register that this one has left over.
    if (isAllFloats) this.#floats = 0;
    else this.#integers = [];
    return this.#onStack(type, WORD);
  }

  #inRegisters(parts: Omit<Leaf, "isInArray">[]): Place | undefined {
    const floats = parts.filter(({ isFloat }) => isFloat).length;
    if (floats > this.#floats || parts.length - floats > this.#integers.length) return undefined;
    this.#floats -= floats;
    const pieces = parts.map(({ offset, size, isFloat }) => ({
      offset,
      size,
      register: isFloat ? undefined : this.#integers.shift(),
    }));
    return { kind: "registers", pieces };
  }

  #onStack(type: CType, leastAlignment: number): Place {
    const offset = roundUp(this.stackBytes, Math.max(leastAlignment, alignmentOf(type)));
    this.stackBytes = offset + sizeOf(type);
    return { kind: "stack", offset };
  }
}
