// A USDT note gives each argument as SIZE@OPERAND in the assembler's syntax; a negative size is signed.
import { arithmetic, type Code, constant, narrow, offsetBy, type Size } from "./code.ts";
import { type Architecture, findRegister, instructionPointer } from "./registers.ts";
import { isWordSize } from "./types/c-type.ts";

export interface Operand {
  /** As the note has it, without the size. */
  text: string;
  size: number;
  signed: boolean;
  /** The code that reads the operand, or a message that says why BPF cannot read it. */
  code: Code | string;
}

export interface SiteSymbols {
  /** How far a symbol lies from the probe's own address. */
  distanceTo(symbol: string): bigint | undefined;
  /** How far a thread-local symbol lies from the thread pointer. */
  threadOffsetOf(symbol: string): bigint | undefined;
}

class Unreadable extends Error {}

type OperandSource = { value: Code } | { address: Code };

const NUMBER = /^[+-]?(?:0x[\da-f]+|\d+)$/i;
const X64_PARTS = /^(?:e(\w\w)|(r\d+)[dwb]|([abcd])([lh])|(si|di|bp|sp)l)$/;

function sum(terms: Code[]): Code {
  return terms.reduce((total, term) => arithmetic(total, "+", term), constant(0));
}

function toNumber(text: string): bigint {
  return BigInt(text.replace(/^[+-]/, "")) * (text.startsWith("-") ? -1n : 1n);
}

function required<Value>(value: Value | undefined, explanation: string): Value {
  if (value === undefined) throw new Unreadable(explanation);
  return value;
}

/** The symbols that an operand needs looked up. */
export function symbolsIn(operands: string): string[] {
  return [...new Set(operands.replace(/%\w+|\b\d\w*|@tpoff|:lo12:/g, " ").match(/[A-Za-z_.][\w.$]*/g))];
}

class OperandReader {
  readonly #arch: Architecture;
  readonly #symbols: SiteSymbols;

  constructor(arch: Architecture, symbols: SiteSymbols) {
    this.#arch = arch;
    this.#symbols = symbols;
  }

  read(text: string): OperandSource {
    return this.#arch === "x64" ? this.#readX64(text.replace(/\s/g, "")) : this.#readArm64(text);
  }

  /** Numbers and symbols, added up, as in table+8. */
  #expression(text: string): Code {
    const terms = text.match(/[+-]?[^+-]+/g) ?? [];
    return sum(
      terms.map((term) => {
        if (NUMBER.test(term)) return constant(toNumber(term));
        const [, name = term, threadLocal] = /^\+?([\w.$]+)(@tpoff)?$/.exec(term) ?? [];
        const missing = `the file's symbol table does not say where ${name} is`;
        if (threadLocal) return constant(required(this.#symbols.threadOffsetOf(name), missing));
        return offsetBy(instructionPointer(this.#arch), required(this.#symbols.distanceTo(name), missing));
      }),
    );
  }

  #x64Register(name: string): Code {
    const [, wide, numbered, letter, half, low] = X64_PARTS.exec(name) ?? [];
    const whole = findRegister("x64", wide ?? numbered ?? low ?? (letter ? `${letter}x` : name));
    const value = required(whole, "BPF cannot read vector and floating-point registers");
    if (half === "h") return arithmetic(value, ">>", constant(8));
    return wide || numbered?.concat("d") === name ? narrow(value, 4, false) : value;
  }

  #readX64(text: string): OperandSource {
    if (text.startsWith("$")) return { value: this.#expression(text.slice(1)) };
    if (/^%\w+(?:\(\d\))?$/.test(text)) return { value: this.#x64Register(text.slice(1)) };
    const parts = /^(%fs:)?([^%(),]*)(?:\((?:%(\w+))?(?:,%(\w+)(?:,([1248]))?)?\))?$/.exec(text);
    const [, threadLocal, displacement = "", base, index, scale = "1"] = required(
      parts ?? undefined,
      "its form is unknown",
    );
    // A symbol's address is already worked out from the instruction pointer.
    if (base === "rip" && symbolsIn(displacement).length === 0) throw new Unreadable("its form is unknown");
    return {
      address: sum([
        this.#expression(displacement),
        ...(threadLocal ? [{ op: "fact", fact: "threadPointer" } as const] : []),
        ...(base && base !== "rip" ? [this.#x64Register(base)] : []),
        ...(index ? [arithmetic(this.#x64Register(index), "*", constant(Number(scale)))] : []),
      ]),
    };
  }

  #arm64Register(name: string): Code {
    if (name === "xzr" || name === "wzr") return constant(0);
    const value = required(
      findRegister("arm64", name.replace(/^w(?=\d)/, "x")),
      "BPF cannot read vector and floating-point registers",
    );
    return name.startsWith("w") ? narrow(value, 4, false) : value;
  }

  #arm64Offset(offset: string, extension: string): Code {
    const [, lowBits] = /^#?:lo12:(.*)$/.exec(offset) ?? [];
    if (lowBits) return arithmetic(this.#expression(lowBits), "&", constant(0xfff));
    if (!/^[wx](?:\d+|zr)$/.test(offset)) return this.#expression(offset.replace(/^#/, ""));
    const [, how, shift = "0"] = required(
      /^(?:(lsl|[su]xt[wx])(?:\s+#?(\d))?)?$/.exec(extension) ?? undefined,
      "its form is unknown",
    );
    const index = this.#arm64Register(offset);
    return arithmetic(how === "sxtw" ? narrow(index, 4, true) : index, "<<", constant(Number(shift)));
  }

  #readArm64(text: string): OperandSource {
    const [, inner] = /^\[(.*)\]$/.exec(text) ?? [];
    if (inner === undefined) {
      const isRegister = /^(?:[wxvbhsdq]\d+(?:\.\w+)?|[wx]zr|sp)$/.test(text);
      return { value: isRegister ? this.#arm64Register(text) : this.#expression(text.replace(/^#/, "")) };
    }
    const [base = "", offset = "0", extension = ""] = inner.split(",").map((part) => part.trim());
    return { address: sum([this.#arm64Register(base), this.#arm64Offset(offset, extension)]) };
  }
}

function readOperand(reader: OperandReader, text: string, size: number, signed: boolean): Code | string {
  try {
    if (!isWordSize(size)) throw new Unreadable(`it has ${size} bytes`);
    if (!text) throw new Unreadable("the note is cut short");
    const place = reader.read(text);
    return narrow(
      "value" in place ? place.value : { op: "load", address: place.address, size },
      size as Size,
      signed,
    );
  } catch (error) {
    if (error instanceof Unreadable) return error.message;
    throw error;
  }
}

/** Never fails: an operand that cannot be read says why, and spoils no other. */
export function parseOperands(operands: string, arch: Architecture, symbols: SiteSymbols): Operand[] {
  const reader = new OperandReader(arch, symbols);
  // Operands may hold spaces, so in all but the oldest notes the sizes mark where each starts.
  const written = /^\s*-?\d+f?@/.test(operands) ? operands.split(/\s+(?=-?\d+f?@)/) : operands.split(/\s+/);
  return written
    .filter((entry) => entry.trim())
    .map((entry) => {
      const [, minus, digits = "8", text = ""] = /^\s*(?:(-?)(\d+)f?@)?\s*([\s\S]*?)\s*$/.exec(entry) ?? [];
      const [size, signed] = [Number(digits), minus === "-"];
      return { text, size, signed, code: readOperand(reader, text, size, signed) };
    });
}
