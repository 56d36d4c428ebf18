// Capstone's package has no types, so this file declares the part of its WebAssembly build that we use.
declare module "@alexaltea/capstone-js" {
  interface Engine {
    /** Decodes the bytes of one instruction. Throws if the bytes are not a valid instruction. */
    disasm(bytes: Uint8Array, address: number): [{ mnemonic: string; op_str: string }];
  }

  export default function load(): Promise<{
    ARCH_ARM64: number;
    MODE_ARM: number;
    Capstone: new (architecture: number, mode: number) => Engine;
  }>;
}
