// Turns arm64 instructions into steps, by reading the text that Capstone prints for them. An instruction that is not
// listed here makes what it writes unknown.
import loadCapstone from "@alexaltea/capstone-js";
import {
  type Condition,
  choice,
  comparing,
  type Expression,
  type Machine,
  type Operator,
  operation,
  register,
  type Step,
} from "./step.ts";

const INSTRUCTION_BYTES = 4;
const OPERATORS = new Map<string, Operator>([
  ["add", "add"],
  ["sub", "subtract"],
  ["mul", "multiply"],
  ["lsl", "shift"],
  ["eor", "xor"],
]);
const CONDITIONS = new Map<string | undefined, Condition>([
  ["eq", "equal"],
  ["ne", "unequal"],
  ["lo", "below"],
  ["hs", "not-below"],
]);
const SETS_FLAGS = /^(?:f?c?cm[pn]e?|tst|(?:add|sub|and|bic|neg|adc|sbc)s)$/;
const TRANSFER = /^(?<direction>ld|st)(?:(?<pair>p)|(?:u|a|l|ap)?r(?<size>[bh])?)$/;

function operandOf(text = ""): Expression {
  if (/^[wx]zr$/.test(text)) return 0;
  if (text.startsWith("#")) return text.startsWith("#-") ? -Number(text.slice(2)) : Number(text.slice(1));
  return /^[wx]\d+$/.test(text) ? register(`x${text.slice(1)}`) : undefined;
}

/** An operand, with the shift that may follow it. */
function shifted(text: string | undefined, shift: string | undefined): Expression {
  if (shift === undefined) return operandOf(text);
  return shift.startsWith("lsl ")
    ? operation("shift", operandOf(text), operandOf(shift.slice(4)))
    : undefined;
}

function memoryWrites(mnemonic: string, text: string): Step["writes"] {
  const [before = "", inside = "", after = ""] = text.split(/, \[|\]/);
  const registers = before.split(", ");
  const [base, offset = "#0", shift] = inside.split(", ");
  const address = operation("add", operandOf(base), shifted(offset, shift));
  // Anything after the bracket means that the instruction also moves its base.
  const writes: Step["writes"] = after ? [[operandOf(base), undefined]] : [];
  const form = TRANSFER.exec(mnemonic)?.groups;
  for (const [index, name] of registers.entries()) {
    const bytes = { b: 1, h: 2 }[form?.size ?? ""] ?? (name.startsWith("w") ? 4 : 8);
    const memory: Expression = { kind: "memory", address: operation("add", address, index * bytes), bytes };
    if (form?.direction === "st") writes.push([memory, operandOf(name)]);
    else writes.push([operandOf(name), form && memory]);
  }
  return writes;
}

function resultOf(mnemonic: string, operands: string[]): Expression {
  const [, first, second, third] = operands.map(operandOf);
  const operator = OPERATORS.get(mnemonic);
  const condition = CONDITIONS.get(operands.at(-1));
  if (operator) return operation(operator, first, shifted(operands[2], operands[3]));
  if (mnemonic === "mov" || mnemonic === "adrp" || mnemonic === "adr") return first;
  if (mnemonic === "movz") return shifted(operands[1], operands[2]);
  if (mnemonic === "madd") return operation("add", operation("multiply", first, second), third);
  if (mnemonic === "cset") return choice(condition, 1, 0);
  if (mnemonic === "csel") return choice(condition, first, second);
  if (mnemonic === "cinc") return choice(condition, operation("add", first, 1), first);
  return undefined;
}

function describe(mnemonic: string, text: string): Omit<Step, "address" | "end"> {
  const operands = text.split(", ");
  const [first, target] = [operandOf(operands[0]), operandOf(operands.at(-1))];
  if (mnemonic.startsWith("ret")) return { flow: "return", writes: [] };
  if (/^(?:br|udf|hlt)/.test(mnemonic)) return { flow: "stop", writes: [] };
  if (mnemonic.startsWith("bl")) return { flow: "call", writes: [], target };
  if (mnemonic === "b") return { flow: "jump", writes: [], target, isTaken: 1 };
  if (mnemonic.startsWith("b."))
    return { flow: "jump", writes: [], target, isTaken: choice(CONDITIONS.get(mnemonic.slice(2)), 1, 0) };
  if (/^[ct]bn?z$/.test(mnemonic)) return { flow: "jump", writes: [], target, isTaken: undefined };
  if (text.includes(", [")) return { flow: "next", writes: memoryWrites(mnemonic, text) };
  if (mnemonic === "cmp")
    return { flow: "next", writes: comparing(first, shifted(operands[1], operands[2])) };
  const writes = SETS_FLAGS.test(mnemonic) ? comparing(undefined, undefined) : [];
  if (!/^(?:c?cm[pn]|tst)$/.test(mnemonic)) writes.push([first, resultOf(mnemonic, operands)]);
  return { flow: "next", writes };
}

export async function loadArm64(): Promise<Machine> {
  const capstone = await loadCapstone();
  const engine = new capstone.Capstone(capstone.ARCH_ARM64, capstone.MODE_ARM);
  const textOf = (word: Buffer, address: number): { mnemonic: string; op_str: string } => {
    try {
      return engine.disasm(word, address)[0];
    } catch {
      return { mnemonic: "udf", op_str: "" };
    }
  };
  return {
    argumentRegisters: ["x0", "x1"],
    resultRegister: "x0",
    preserved: /^x(?:19|2\d)$/,
    decode: (bytes, start) =>
      Array.from({ length: Math.floor(bytes.length / INSTRUCTION_BYTES) }, (_, index) => {
        const at = index * INSTRUCTION_BYTES;
        const { mnemonic, op_str } = textOf(bytes.subarray(at, at + INSTRUCTION_BYTES), start + at);
        return { address: start + at, end: start + at + INSTRUCTION_BYTES, ...describe(mnemonic, op_str) };
      }),
  };
}
