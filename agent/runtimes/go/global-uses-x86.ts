// Finds the uses of global variables in x86-64 code, where Go addresses them relative to the instruction.
import iced from "iced-x86";
import type { GlobalUse } from "./global-uses.ts";

const { Decoder, DecoderOptions, MemorySizeExt, Mnemonic, OpKind, Register } = iced;

const READS_FIRST_OPERAND = new Set([Mnemonic.Cmp, Mnemonic.Test, Mnemonic.Bt, Mnemonic.Call, Mnemonic.Jmp]);

function kindOf({ mnemonic, op0Kind }: iced.Instruction): GlobalUse["kind"] {
  if (mnemonic === Mnemonic.Lea) return "address";
  return op0Kind === OpKind.Memory && !READS_FIRST_OPERAND.has(mnemonic) ? "store" : "load";
}

export function findUses(code: Buffer, address: number): GlobalUse[] {
  const [decoder, decoded] = [new Decoder(64, code, DecoderOptions.None), new iced.Instruction()];
  const uses: GlobalUse[] = [];
  try {
    decoder.ip = BigInt(address);
    while (decoder.canDecode) {
      decoder.decodeOut(decoded);
      if (!decoded.isIpRelMemoryOperand) continue;
      uses.push({
        at: Number(decoded.ip),
        address: Number(decoded.ipRelMemoryAddress),
        kind: kindOf(decoded),
        bytes: MemorySizeExt.size(decoded.memorySize),
        isFirstArgument: decoded.op0Kind === OpKind.Register && decoded.op0Register === Register.RAX,
      });
    }
    return uses;
  } finally {
    // These objects live in WebAssembly's memory, which the garbage collector does not free.
    decoded.free();
    decoder.free();
  }
}
