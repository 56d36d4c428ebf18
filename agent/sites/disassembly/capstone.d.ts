// The part of Capstone's WebAssembly build that we use. Its package has no types.
declare module "@alexaltea/capstone-js" {
  interface Engine {
    /** Given the bytes of one instruction. Throws if they are none. */
    disasm(bytes: Uint8Array, address: number): [{ mnemonic: string; op_str: string }];
  }

  export default function load(): Promise<{
    ARCH_ARM64: number;
    MODE_ARM: number;
    Capstone: new (architecture: number, mode: number) => Engine;
  }>;
}
