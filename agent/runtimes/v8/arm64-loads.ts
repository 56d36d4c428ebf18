// Finds the arm64 code that loads an address, which takes an `adrp` for its page and then an `add` for the rest.
// https://developer.arm.com/documentation/ddi0602/latest/Base-Instructions
import type { Code } from "../../linux/elf/x86-references.ts";

const PAGE_BYTES = 4096;
/** Compilers schedule other work between the two instructions, but not much. */
const MAX_GAP_BYTES = 256;

/** The addresses of the `add` instructions that complete this address. */
export function arm64AddressLoads({ bytes, address }: Code, target: number): number[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const isPageLoad = (at: number, register: number): boolean => {
    const word = view.getInt32(at, true);
    const pages = (((word << 8) >> 13) << 2) | ((word >>> 29) & 3);
    const isAdrp = ((word >>> 24) & 0x9f) === 0x90 && (word & 31) === register;
    return isAdrp && Math.floor((address + at) / PAGE_BYTES) + pages === Math.floor(target / PAGE_BYTES);
  };
  // This is the top of a 64-bit `add`, with the constant and without the two registers.
  const wanted = (0x244 << 12) | (target % PAGE_BYTES);
  const found: number[] = [];
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const word = view.getUint32(at, true);
    if (word >>> 10 !== wanted) continue;
    let before = at - 4;
    const limit = Math.max(0, at - MAX_GAP_BYTES);
    while (before >= limit && !isPageLoad(before, (word >>> 5) & 31)) before -= 4;
    if (before >= limit) found.push(address + at);
  }
  return found;
}
