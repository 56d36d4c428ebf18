// Turns x86-64 instructions into steps. An instruction that is not listed here makes what it writes unknown.
import iced from "iced-x86";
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

const { ConditionCode, FlowControl, MemorySizeExt, Mnemonic, OpKind, Register, RegisterExt } = iced;

type Decoded = iced.Instruction;

const OPERATORS = new Map<iced.Mnemonic, Operator>([
  [Mnemonic.Add, "add"],
  [Mnemonic.Sub, "subtract"],
  [Mnemonic.Shl, "shift"],
  [Mnemonic.Xor, "xor"],
]);
const CONDITIONS = new Map<iced.ConditionCode, Condition>([
  [ConditionCode.e, "equal"],
  [ConditionCode.ne, "unequal"],
  [ConditionCode.b, "below"],
  [ConditionCode.ae, "not-below"],
]);
const FLOWS = new Map<iced.FlowControl, Step["flow"]>([
  [FlowControl.Next, "next"],
  [FlowControl.Call, "call"],
  [FlowControl.IndirectCall, "call"],
  [FlowControl.UnconditionalBranch, "jump"],
  [FlowControl.ConditionalBranch, "jump"],
  [FlowControl.Return, "return"],
]);
/** These instructions write to more than their first operand. */
const HAS_HIDDEN_WRITES = /^(?:I?[Mm]ul|I?[Dd]iv|Xchg|Xadd|Cmpxchg|Cdqe?|Cqo|Movs[bwdq]|Stos|Lods|Scas|Cmps)/;
const HIDDEN_WRITES = ["RAX", "RCX", "RDX", "RSI", "RDI"].map(register);

function named(part: iced.Register): Expression {
  return part === Register.None ? 0 : register(Register[RegisterExt.fullRegister(part)] ?? "");
}

function addressOf(decoded: Decoded): Expression {
  if (decoded.segmentPrefix === Register.FS) return undefined;
  if (decoded.isIpRelMemoryOperand) return Number(decoded.ipRelMemoryAddress);
  const indexed = operation("multiply", named(decoded.memoryIndex), decoded.memoryIndexScale);
  const displacement = Number(BigInt.asIntN(64, decoded.memoryDisplacement));
  return operation("add", operation("add", named(decoded.memoryBase), indexed), displacement);
}

function operandOf(decoded: Decoded, index: number): Expression {
  const kind = decoded.opKind(index);
  if (kind === OpKind.Register) return named(decoded.opRegister(index));
  if (kind === OpKind.NearBranch64) return Number(decoded.nearBranchTarget);
  if (kind === OpKind.Memory)
    return { kind: "memory", address: addressOf(decoded), bytes: MemorySizeExt.size(decoded.memorySize) };
  const isImmediate = kind >= OpKind.Immediate8 && kind <= OpKind.Immediate32to64;
  return isImmediate ? Number(BigInt.asIntN(64, decoded.immediate(index))) : undefined;
}

function isWithItself({ op0Kind, op1Kind, op0Register, op1Register }: Decoded): boolean {
  return op0Kind === OpKind.Register && op1Kind === OpKind.Register && op0Register === op1Register;
}

function unknownWrites(name: string, [first, second]: Expression[]): Step["writes"] {
  const places = HAS_HIDDEN_WRITES.test(name) ? [first, second, ...HIDDEN_WRITES] : [first];
  return places.map((place) => [place, undefined]);
}

function writesOf(decoded: Decoded, operands: Expression[]): Step["writes"] {
  const { mnemonic } = decoded;
  const name = Mnemonic[mnemonic] ?? "";
  const [first, second, third] = operands;
  const condition = CONDITIONS.get(decoded.conditionCode);
  const operator = OPERATORS.get(mnemonic);

  if (/^Mov(?:zx)?$/.test(name)) return [[first, second]];
  if (name === "Lea") return [[first, addressOf(decoded)]];
  if (name === "Cmp") return comparing(first, second);
  if (name === "Test") return isWithItself(decoded) ? comparing(first, 0) : [];
  if (/^(?:Push|Nop)$/.test(name)) return [];
  if (name === "Xor" && isWithItself(decoded)) return [[first, 0]];
  if (operator) return [[first, operation(operator, first, second)]];
  if (name === "Inc") return [[first, operation("add", first, 1)]];
  if (name === "Adc" || name === "Sbb") {
    const withCarry = operation("add", second, choice("below", 1, 0));
    return [[first, operation(name === "Adc" ? "add" : "subtract", first, withCarry)]];
  }
  if (name === "Imul" && operands.length > 1)
    return [[first, operation("multiply", second, operands.length > 2 ? third : first)]];
  if (name.startsWith("Set")) return [[first, choice(condition, 1, 0)]];
  if (name.startsWith("Cmov")) return [[first, choice(condition, second, first)]];
  return unknownWrites(name, operands);
}

function stepOf(decoded: Decoded, address: number): Step {
  const operands = Array.from({ length: decoded.opCount }, (_, index) => operandOf(decoded, index));
  const { flowControl } = decoded;
  const step: Step = {
    address,
    end: address + decoded.length,
    flow: FLOWS.get(flowControl) ?? "stop",
    writes: [],
  };
  if (step.flow === "next") {
    const lostFlags = decoded.rflagsModified === 0 ? [] : comparing(undefined, undefined);
    return { ...step, writes: [...lostFlags, ...writesOf(decoded, operands)] };
  }
  const isConditional = flowControl === FlowControl.ConditionalBranch;
  const isTaken = isConditional ? choice(CONDITIONS.get(decoded.conditionCode), 1, 0) : 1;
  return { ...step, target: operands[0], isTaken };
}

export const x86: Machine = {
  argumentRegisters: ["RDI", "RSI"],
  resultRegister: "RAX",
  preserved: /^R(?:BX|BP|1[2-5])$/,
  decode(bytes, address) {
    const [decoder, decoded] = [
      new iced.Decoder(64, bytes, iced.DecoderOptions.None),
      new iced.Instruction(),
    ];
    const steps: Step[] = [];
    try {
      decoder.ip = BigInt(address);
      while (decoder.canDecode) {
        decoder.decodeOut(decoded);
        steps.push(stepOf(decoded, steps.at(-1)?.end ?? address));
      }
      return steps;
    } finally {
      // These objects live in WebAssembly's memory, which the garbage collector does not free.
      decoded.free();
      decoder.free();
    }
  },
};
