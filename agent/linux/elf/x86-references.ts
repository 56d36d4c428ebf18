// Finds x86-64 instructions by searching for their bytes. The code is not decoded from a known start, so a
// match can be a coincidence. That is tolerable: a match must also point at the right 32-bit address, and no
// probe is ever put on the match itself. The process runs untraced during a search, so searches use
// `indexOf`, which is quicker than a loop over the bytes.

export interface Code {
  bytes: Buffer;
  address: number;
}

export interface Reference {
  from: number;
  to: number;
}

interface Form {
  opcode: number;
  /** Set if another byte lies between the opcode and the operand. That byte, masked, must equal `value`. */
  second?: { mask: number; value: number };
}

const LEA: Form = { opcode: 0x8d, second: { mask: 0xc7, value: 0x05 } };
const CALL: Form = { opcode: 0xe8 };
const JUMP: Form = { opcode: 0xe9 };
const CONDITIONAL_JUMP: Form = { opcode: 0x0f, second: { mask: 0xf0, value: 0x80 } };

/** Visits instructions whose operand is a 32-bit distance, until the visitor returns true. */
function some(
  { bytes, address }: Code,
  { opcode, second }: Form,
  visit: (from: number, to: number) => boolean,
): boolean {
  const length = second ? 6 : 5;
  for (let at = -1; (at = bytes.indexOf(opcode, at + 1)) >= 0 && at + length <= bytes.length; ) {
    if (second && ((bytes[at + 1] ?? 0) & second.mask) !== second.value) continue;
    if (visit(address + at, address + at + length + bytes.readInt32LE(at + length - 4))) return true;
  }
  return false;
}

function collect(code: Code, form: Form, wanted: (to: number) => boolean): Reference[] {
  const found: Reference[] = [];
  some(code, form, (from, to) => {
    if (wanted(to)) found.push({ from, to });
    return false;
  });
  return found;
}

/** Finds `mov reg, address`, which is how code that is not position-independent loads an address. */
function absoluteLoads({ bytes, address }: Code, to: number): Reference[] {
  const operand = Buffer.alloc(8);
  operand.writeBigUInt64LE(BigInt(to));
  const found: Reference[] = [];
  for (let at = 0; (at = bytes.indexOf(operand.subarray(0, 4), at + 1)) > 0; ) {
    if ((bytes.readUInt8(at - 1) & 0xf8) === 0xb8) found.push({ from: address + at - 1, to });
  }
  return found;
}

/** Instructions that put one of these addresses into a register. */
export function addressLoads(code: Code, addresses: readonly number[]): Reference[] {
  return [
    ...collect(code, LEA, (to) => addresses.includes(to)),
    ...addresses.flatMap((to) => absoluteLoads(code, to)),
  ];
}

/** Where the code's long jumps lead, conditional or not. */
export function jumpTargets(code: Code): number[] {
  return [JUMP, CONDITIONAL_JUMP].flatMap((form) => collect(code, form, () => true)).map(({ to }) => to);
}

/** Whether any call or tail call in the code leads to the address. */
export function isCalled(code: Code, address: number): boolean {
  return [CALL, JUMP].some((form) => some(code, form, (_from, to) => to === address));
}

export function callsTo(code: Code, address: number): Reference[] {
  return collect(code, CALL, (to) => to === address);
}

/** The addresses of the calls and tail calls that lead to an address. */
export function callers(code: Code, address: number): number[] {
  return [CALL, JUMP].flatMap((form) => collect(code, form, (to) => to === address)).map(({ from }) => from);
}
