// Decodes arm64 instructions by reading the text that Capstone prints for them.
import loadCapstone from "@alexaltea/capstone-js";
import type { Disassembler, Flow, Instruction } from "./instruction.ts";

const INSTRUCTION_BYTES = 4;
const FLOWS: [mnemonic: RegExp, flow: Flow][] = [
  [/^ret$/, "return"],
  [/^(?:b|br)$/, "jump"],
  [/^(?:bl|blr\w*)$/, "call"],
  [/^(?:bc?\.\w+|[ct]bn?z)$/, "branch"],
  [/^(?:brk|udf|hlt)$/, "stop"],
  // The kernel cannot probe returns and jumps that use pointer authentication.
  [/^(?:reta|bra|eret|drps)/, "unknown"],
];
/**
 * The kernel can single-step or simulate all of these instructions. It refuses to probe exclusive accesses and most
 * system instructions.
 */
const TAKES_PROBE =
  /^(?:mov[knz]?|adds?|subs?|ands?|orr|cm[pn]|tst|(?:ld|st)(?:u?r(?:s?[bhw])?|p)|[su]xt[bhw]|adrp?|ret|bl?r?|b\.\w+|[ct]bn?z)$/;

/** What a register is known to hold. Values are tracked only within one run of consecutive instructions. */
type Value = { address: number } | { slot: number } | { destination: "sum" | "table" };

function numberIn(operand = ""): number | undefined {
  return operand.startsWith("#") ? Number(operand.slice(1)) : undefined;
}

function valueOf(mnemonic: string, operands: string[], values: Map<string, Value>): Value | undefined {
  const [, first = "", second] = operands;
  const known = values.get(first);
  if (mnemonic === "mov") return known;
  if (mnemonic === "adrp" || mnemonic === "adr") return { address: numberIn(first) ?? 0 };
  if (mnemonic !== "add" && mnemonic !== "ldr") return undefined;
  const offset = numberIn(second ?? "#0");
  if (offset === undefined) return { destination: mnemonic === "add" ? "sum" : "table" };
  if (!known || !("address" in known)) return undefined;
  return mnemonic === "add" ? { address: known.address + offset } : { slot: known.address + offset };
}

function describe(mnemonic: string, text: string, address: number, values: Map<string, Value>): Instruction {
  const operands = text.replace(/[[\]!]/g, "").split(", ");
  const [first = ""] = operands;
  const flow = FLOWS.find(([pattern]) => pattern.test(mnemonic))?.[1] ?? "next";
  const instruction: Instruction = {
    address,
    end: address + INSTRUCTION_BYTES,
    flow: flow === "return" && first ? "unknown" : flow,
    isPadding: mnemonic === "nop" || mnemonic === "udf",
    takesProbe: TAKES_PROBE.test(mnemonic),
  };
  if (flow === "next") {
    if (mnemonic.startsWith("ldr") && !text.includes("[")) instruction.literalAddress = numberIn(operands[1]);
    if (/^(?:st|cm|tst)/.test(mnemonic)) return instruction;
    const value = valueOf(mnemonic, operands, values);
    if (value) values.set(first, value);
    else values.delete(first);
    if (mnemonic === "add" && value && "address" in value) instruction.tableAddress = value.address;
  } else if (mnemonic === "br") {
    const value = values.get(first);
    if (value && !("address" in value)) Object.assign(instruction, value);
  } else if (flow !== "stop") instruction.target = numberIn(operands.at(-1));
  if (flow === "call") values.clear();
  return instruction;
}

export async function loadArm64(): Promise<Disassembler> {
  const capstone = await loadCapstone();
  const engine = new capstone.Capstone(capstone.ARCH_ARM64, capstone.MODE_ARM);
  const decodeOne = (word: Buffer, address: number, values: Map<string, Value>): Instruction => {
    try {
      const [{ mnemonic, op_str }] = engine.disasm(word, address);
      return describe(mnemonic, op_str, address, values);
    } catch {
      return {
        address,
        end: address + INSTRUCTION_BYTES,
        flow: "unknown",
        isPadding: false,
        takesProbe: false,
      };
    }
  };
  return {
    decode(bytes, address, wantsMore) {
      const [instructions, values] = [[] as Instruction[], new Map<string, Value>()];
      for (let at = 0; at + INSTRUCTION_BYTES <= bytes.length; at += INSTRUCTION_BYTES) {
        const instruction = decodeOne(bytes.subarray(at, at + INSTRUCTION_BYTES), address + at, values);
        instructions.push(instruction);
        if (!wantsMore(instruction)) break;
      }
      return instructions;
    },
    possibleCalls(bytes, address, target) {
      const found: number[] = [];
      for (let at = 0; at + INSTRUCTION_BYTES <= bytes.length; at += INSTRUCTION_BYTES) {
        // The low 26 bits of a call hold the signed distance to its target, counted in instructions.
        const distance = (bytes.readInt32LE(at) << 6) >> 6;
        if (address + at + distance * INSTRUCTION_BYTES === target) found.push(address + at);
      }
      return found;
    },
  };
}
