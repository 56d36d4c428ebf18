// Describes how a function's code uses global variables, whose names a stripped program has lost.

export interface GlobalUse {
  /** The address of the instruction. */
  at: number;
  /** The address of the variable. */
  address: number;
  /** An instruction that changes a variable in place counts as a store. */
  kind: "load" | "store" | "address";
  /** The size of a load or a store. */
  bytes: number;
  /** Whether the result goes to the register in which Go passes a function's first argument. */
  isFirstArgument: boolean;
}

export type UseFinder = (code: Buffer, address: number) => GlobalUse[];

/** The x86-64 decoder is megabytes of WebAssembly, so it is loaded only when it is first needed. */
export async function useFinderFor(arch: string): Promise<UseFinder> {
  if (arch === "x64") return (await import("./global-uses-x86.ts")).findUses;
  return (await import("./global-uses-arm64.ts")).findUses;
}
