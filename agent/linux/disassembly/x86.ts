// Decodes x86-64 instructions with iced-x86.
import iced from "iced-x86";
import { callsTo } from "../elf/x86-references.ts";
import type { Disassembler, Flow, Instruction } from "./instruction.ts";

const { Code, Decoder, DecoderOptions, EncodingKind, FlowControl, Mnemonic, OpKind, Register } = iced;

type Decoded = iced.Instruction;

const FLOWS = new Map<iced.FlowControl, Flow>([
  [FlowControl.Next, "next"],
  [FlowControl.Call, "call"],
  [FlowControl.IndirectCall, "call"],
  [FlowControl.UnconditionalBranch, "jump"],
  [FlowControl.IndirectBranch, "jump"],
  [FlowControl.ConditionalBranch, "branch"],
]);
const TRAPS = new Set([Mnemonic.Int3, Mnemonic.Hlt, Mnemonic.Ud0, Mnemonic.Ud1, Mnemonic.Ud2]);
const PROBED_SEGMENTS = new Set([Register.None, Register.FS, Register.GS]);

function flowOf(decoded: Decoded, mnemonic: iced.Mnemonic): Flow {
  if (TRAPS.has(mnemonic)) return "stop";
  if (mnemonic === Mnemonic.Ret) return decoded.code === Code.Retnq ? "return" : "unknown";
  if (mnemonic === Mnemonic.Xbegin) return "branch";
  if ([Mnemonic.Syscall, Mnemonic.Int, Mnemonic.Xabort, Mnemonic.Xend].includes(mnemonic)) return "next";
  return FLOWS.get(decoded.flowControl) ?? "unknown";
}

/** Kernels refuse to probe system instructions and some prefixes, and mistake some vector instructions for jumps. */
function takesProbe(decoded: Decoded, mnemonic: iced.Mnemonic): boolean {
  return (
    decoded.encoding === EncodingKind.Legacy &&
    !decoded.hasLockPrefix &&
    !decoded.isPrivileged &&
    PROBED_SEGMENTS.has(decoded.segmentPrefix) &&
    ![Mnemonic.Syscall, Mnemonic.Int, Mnemonic.Xbegin].includes(mnemonic)
  );
}

function tableAddressOf(decoded: Decoded, mnemonic: iced.Mnemonic): number | undefined {
  if (mnemonic === Mnemonic.Lea && decoded.isIpRelMemoryOperand) return Number(decoded.ipRelMemoryAddress);
  // Code that is not position-independent holds a table's absolute address in the instruction.
  if (decoded.memoryIndexScale === 8 && decoded.memoryBase === Register.None)
    return Number(decoded.memoryDisplacement);
  return decoded.code === Code.Mov_r32_imm32 ? decoded.immediate32 : undefined;
}

/** Tracks how each register got its present value, within one run of consecutive instructions. */
class Sources {
  readonly #byRegister = new Map<iced.Register, Instruction["destination"]>();

  /** Says how the value of an operand, in a register or in memory, was obtained. */
  of(decoded: Decoded, operand: 0 | 1): Instruction["destination"] {
    const kind = decoded.opKind(operand);
    if (kind === OpKind.Register) return this.#byRegister.get(decoded.opRegister(operand));
    return kind === OpKind.Memory && decoded.memoryIndex !== Register.None ? "table" : undefined;
  }

  note(decoded: Decoded, mnemonic: iced.Mnemonic): void {
    if (mnemonic === Mnemonic.Call) this.#byRegister.clear();
    const isAdding = mnemonic === Mnemonic.Add || mnemonic === Mnemonic.Lea;
    if (
      (!isAdding && mnemonic !== Mnemonic.Mov && mnemonic !== Mnemonic.Pop) ||
      decoded.op0Kind !== OpKind.Register
    )
      return;
    const isSum = isAdding && (decoded.op1Kind === OpKind.Register || decoded.memoryIndex !== Register.None);
    const copied = mnemonic === Mnemonic.Mov ? this.of(decoded, 1) : undefined;
    this.#byRegister.set(decoded.op0Register, isSum ? "sum" : copied);
  }
}

function describe(decoded: Decoded, address: number, sources: Sources): Instruction {
  const { mnemonic } = decoded;
  const flow = flowOf(decoded, mnemonic);
  const instruction: Instruction = {
    address,
    end: address + decoded.length,
    flow,
    tableAddress: tableAddressOf(decoded, mnemonic),
    isPadding: mnemonic === Mnemonic.Nop || mnemonic === Mnemonic.Int3,
    takesProbe: flow !== "stop" && flow !== "unknown" && takesProbe(decoded, mnemonic),
  };
  if (flow !== "next" && decoded.op0Kind === OpKind.NearBranch64)
    instruction.target = Number(decoded.nearBranchTarget);
  else if (flow === "jump" && decoded.isIpRelMemoryOperand)
    instruction.slot = Number(decoded.ipRelMemoryAddress);
  // Compilers put the notrack prefix, which is encoded as the DS segment prefix, only on the jump of a switch.
  else if (flow === "jump")
    instruction.destination = decoded.segmentPrefix === Register.DS ? "sum" : sources.of(decoded, 0);
  sources.note(decoded, mnemonic);
  return instruction;
}

export const x86: Disassembler = {
  decode(bytes, address, wantsMore) {
    const [decoder, decoded] = [new Decoder(64, bytes, DecoderOptions.None), new iced.Instruction()];
    const [instructions, sources] = [[] as Instruction[], new Sources()];
    try {
      decoder.ip = BigInt(address);
      for (let at = address; decoder.canDecode; ) {
        decoder.decodeOut(decoded);
        const instruction = describe(decoded, at, sources);
        instructions.push(instruction);
        at = instruction.end;
        if (!wantsMore(instruction)) break;
      }
      return instructions;
    } finally {
      // These objects live in WebAssembly's memory, which the garbage collector does not free.
      decoded.free();
      decoder.free();
    }
  },
  possibleCalls: (bytes, address, target) => callsTo({ bytes, address }, target).map(({ from }) => from),
};
