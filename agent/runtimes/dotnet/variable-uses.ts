// Lists how a function of x86-64 code uses global variables, in the order of its instructions.
import iced from "iced-x86";

const { Decoder, DecoderOptions, Mnemonic, OpKind, Register, RegisterExt, MemorySizeExt } = iced;

const ARGUMENT_REGISTERS = [Register.RDI, Register.RSI, Register.RDX, Register.RCX, Register.R8, Register.R9];

export interface Use {
  /**
   * `address` takes the variable's address, `sum` adds a register to the variable, and `convert` loads it for
   * floating-point arithmetic. `follow` loads through a pointer that the instruction before had loaded from it.
   */
  kind: "address" | "load" | "sum" | "convert" | "follow" | "other";
  variable: number;
  bytes: number;
  /** If the value goes straight into an argument's register, this is the argument's position, from 0. */
  argument: number | undefined;
}

function kindOf(decoded: iced.Instruction): Use["kind"] {
  const isSource = decoded.op0Kind === OpKind.Register;
  switch (decoded.mnemonic) {
    case Mnemonic.Lea:
      return "address";
    case Mnemonic.Mov:
    case Mnemonic.Movsxd:
      return isSource ? "load" : "other";
    case Mnemonic.Add:
      return !isSource && decoded.op1Kind === OpKind.Register ? "sum" : "other";
    default:
      return isSource && RegisterExt.isXMM(decoded.op0Register) ? "convert" : "other";
  }
}

function useOf(decoded: iced.Instruction): Use {
  const position = ARGUMENT_REGISTERS.indexOf(RegisterExt.fullRegister(decoded.op0Register));
  return {
    kind: kindOf(decoded),
    variable: Number(decoded.ipRelMemoryAddress),
    bytes: MemorySizeExt.size(decoded.memorySize),
    argument: position < 0 ? undefined : position,
  };
}

/** Gives one list for each stretch of code between calls, since such a stretch prepares the next call's arguments. */
export function usesBetweenCalls(bytes: Buffer, address: number): Use[][] {
  const [decoder, decoded] = [new Decoder(64, bytes, DecoderOptions.None), new iced.Instruction()];
  const stretches: Use[][] = [[]];
  let loaded: { use: Use; register: iced.Register } | undefined;
  try {
    decoder.ip = BigInt(address);
    while (decoder.canDecode) {
      decoder.decodeOut(decoded);
      if (loaded && decoded.mnemonic === Mnemonic.Mov && decoded.memoryBase === loaded.register)
        stretches.at(-1)?.push({ ...loaded.use, kind: "follow" });
      loaded = undefined;
      if (decoded.mnemonic === Mnemonic.Call) {
        stretches.push([]);
      } else if (decoded.isIpRelMemoryOperand) {
        const use = useOf(decoded);
        stretches.at(-1)?.push(use);
        if (use.kind === "load" && use.bytes === 8) loaded = { use, register: decoded.op0Register };
      }
    }
    return stretches;
  } finally {
    // These objects live in WebAssembly's memory, which the garbage collector does not free.
    decoded.free();
    decoder.free();
  }
}
