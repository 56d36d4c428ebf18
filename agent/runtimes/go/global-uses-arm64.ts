// Finds the uses of global variables in arm64 code. It puts a variable's page into a register with `adrp`, and
// gives the rest of the address in an `add` or in the load or store itself.
// Source: the Arm Architecture Reference Manual for A-profile, chapter C4, "A64 Instruction Set Encoding".
import type { GlobalUse } from "./global-uses.ts";

const INSTRUCTION_BYTES = 4;
const PAGE_BYTES = 4096;

/** Each gives the bits that identify a class of instructions, and their values. */
const ENCODINGS = {
  adrp: [0x9f000000, 0x90000000],
  addImmediate: [0xffc00000, 0x91000000],
  call: [0xfc000000, 0x94000000],
  indirectCall: [0xfffffc1f, 0xd63f0000],
  unsignedOffset: [0x3f000000, 0x39000000],
  /** `ldar` and `stlr`, which are Go's atomic load and store. */
  ordered: [0x3fbffc00, 0x089ffc00],
  pair: [0x7f800000, 0x29000000],
} as const;

const is = (word: number, name: keyof typeof ENCODINGS): boolean =>
  (word & ENCODINGS[name][0]) >>> 0 === ENCODINGS[name][1];
const bits = (word: number, lowest: number, count: number): number => (word >>> lowest) & (2 ** count - 1);
const signedBits = (word: number, lowest: number, count: number): number =>
  (word << (32 - lowest - count)) >> (32 - count);

/** One register's worth of a load or a store. The offset is from the instruction's base register. */
interface Transfer {
  register: number;
  offset: number;
  bytes: number;
  isLoad: boolean;
}

function transfersOf(word: number): Transfer[] {
  const [register, bytes, isLoad] = [bits(word, 0, 5), 2 ** bits(word, 30, 2), bits(word, 22, 1) === 1];
  if (is(word, "ordered")) return [{ register, offset: 0, bytes, isLoad }];
  if (is(word, "unsignedOffset"))
    return [{ register, offset: bits(word, 10, 12) * bytes, bytes, isLoad: bits(word, 22, 2) > 0 }];
  if (!is(word, "pair")) return [];
  const each = bits(word, 31, 1) ? 8 : 4;
  const offset = signedBits(word, 15, 7) * each;
  return [
    { register, offset, bytes: each, isLoad },
    { register: bits(word, 10, 5), offset: offset + each, bytes: each, isLoad },
  ];
}

function pageOf(word: number, at: number): number {
  const pages = signedBits(word, 5, 19) * 4 + bits(word, 29, 2);
  return (Math.floor(at / PAGE_BYTES) + pages) * PAGE_BYTES;
}

export function findUses(code: Buffer, start: number): GlobalUse[] {
  const uses: GlobalUse[] = [];
  const addressIn = new Map<number, number>();
  for (let offset = 0; offset + INSTRUCTION_BYTES <= code.length; offset += INSTRUCTION_BYTES) {
    const [word, at] = [code.readUInt32LE(offset), start + offset];
    const [destination, base] = [bits(word, 0, 5), addressIn.get(bits(word, 5, 5))];
    // An instruction that writes a register names it in its lowest bits. To forget too much does no harm.
    addressIn.delete(destination);
    if (is(word, "call") || is(word, "indirectCall")) addressIn.clear();
    else if (is(word, "adrp")) addressIn.set(destination, pageOf(word, at));
    else if (is(word, "addImmediate") && base !== undefined) {
      const address = base + bits(word, 10, 12);
      addressIn.set(destination, address);
      uses.push({ at, address, kind: "address", bytes: 0, isFirstArgument: destination === 0 });
    }
    for (const { register, offset: distance, bytes, isLoad } of transfersOf(word)) {
      if (isLoad) addressIn.delete(register);
      if (base === undefined) continue;
      const kind = isLoad ? "load" : "store";
      uses.push({ at, address: base + distance, kind, bytes, isFirstArgument: isLoad && register === 0 });
    }
  }
  return uses;
}
