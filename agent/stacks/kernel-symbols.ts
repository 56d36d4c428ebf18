import { readFile } from "node:fs/promises";

export interface KernelSymbol {
  /** This is zero if the kernel hides its addresses from us. */
  address: bigint;
  name: string;
  module: string | undefined;
}

/** Reads the kernel's functions, in order of address. */
export async function readKernelSymbols(): Promise<KernelSymbol[]> {
  const lines = (await readFile("/proc/kallsyms", "latin1")).matchAll(
    /^(\w+) [tTwW] (?!__pfx_)(\S+)(?:\s+\[(\S+)\])?$/gm,
  );
  const symbols = Array.from(lines, ([, address, name = "", module]) => ({
    address: BigInt(`0x${address}`),
    name,
    module,
  }));
  return symbols.sort((a, b) => (a.address < b.address ? -1 : Number(a.address > b.address)));
}
