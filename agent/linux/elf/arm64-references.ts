// Finds arm64 instructions by their encodings, which are in section C6.2 of the Arm Architecture Reference Manual.
// A constant among the code can look like an instruction. That is tolerable, for the reasons that
// x86-references.ts gives.
import type { Code, Reference } from "./x86-references.ts";

const INSTRUCTION_BYTES = 4;
const PAGE_BYTES = 4096;
/** A compiler may load an address's page long before it adds the rest, as when it moves the load out of a loop. */
const MAX_PAIR_DISTANCE = 512;

function wordsOf({ bytes }: Code): Int32Array {
  const aligned = bytes.byteOffset % INSTRUCTION_BYTES === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, Math.floor(bytes.length / INSTRUCTION_BYTES));
}

const isAdr = (word: number): boolean => (word & 0x9f000000) === 0x10000000;
const isAdrp = (word: number): boolean => (word & 0x9f000000) >>> 0 === 0x90000000;
const isAddImmediate = (word: number): boolean => word >>> 22 === 0x244;
const isBranch = (word: number): boolean => word >>> 26 === 0x05;
const isCall = (word: number): boolean => word >>> 26 === 0x25;
/** The signed 21-bit operand of `adr` and `adrp`. */
const distanceOf = (word: number): number => (((word << 8) >> 13) << 2) | ((word >>> 29) & 3);
const branchTarget = (word: number, from: number): number => from + ((word << 6) >> 6) * INSTRUCTION_BYTES;

/** The page that the nearest earlier `adrp` put into a register. */
function pageIn(words: Int32Array, address: number, before: number, register: number): number | undefined {
  for (let index = before - 1; index >= Math.max(0, before - MAX_PAIR_DISTANCE); index--) {
    const word = words[index] ?? 0;
    if (isAdrp(word) && (word & 31) === register)
      return (Math.floor((address + index * INSTRUCTION_BYTES) / PAGE_BYTES) + distanceOf(word)) * PAGE_BYTES;
  }
  return undefined;
}

/** Instructions that put one of these addresses into a register: an `adr`, or the `add` that follows an `adrp`. */
export function addressLoads(code: Code, addresses: readonly number[]): Reference[] {
  const words = wordsOf(code);
  const offsets = new Set(addresses.map((address) => address % PAGE_BYTES));
  const found: Reference[] = [];
  for (let index = 0; index < words.length; index++) {
    const [word, from] = [words[index] ?? 0, code.address + index * INSTRUCTION_BYTES];
    let to: number | undefined;
    if (isAdr(word)) to = from + distanceOf(word);
    else if (isAddImmediate(word) && offsets.has((word >>> 10) & 0xfff))
      to = (pageIn(words, code.address, index, (word >>> 5) & 31) ?? Number.NaN) + ((word >>> 10) & 0xfff);
    if (to !== undefined && addresses.includes(to)) found.push({ from, to });
  }
  return found;
}

/** Where the code's unconditional jumps lead. Conditional ones are too short to reach another section of code. */
export function jumpTargets(code: Code): number[] {
  return Array.from(wordsOf(code)).flatMap((word, index) =>
    isBranch(word) ? [branchTarget(word, code.address + index * INSTRUCTION_BYTES)] : [],
  );
}

/** The addresses of the calls and tail calls that lead to an address. */
export function callers(code: Code, address: number): number[] {
  const words = wordsOf(code);
  const found: number[] = [];
  for (let index = 0; index < words.length; index++) {
    const [word, from] = [words[index] ?? 0, code.address + index * INSTRUCTION_BYTES];
    if ((isCall(word) || isBranch(word)) && branchTarget(word, from) === address) found.push(from);
  }
  return found;
}

export function isCalled(code: Code, address: number): boolean {
  return callers(code, address).length > 0;
}
