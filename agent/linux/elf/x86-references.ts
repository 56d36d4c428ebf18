// Finds x86-64 instructions by searching for their bytes. The code is not decoded from a known start, so a
// match can be a coincidence. That is tolerable: a match must also point at the right 32-bit address, and no
// probe is ever put on the match itself. The process runs untraced during a search, so searches use
// `indexOf`, which is quicker than a loop over the bytes.
import { TraceError } from "../../../base/error.ts";

/** This bounds the memory that a crafted file can take. It is one in every 16 bytes of the largest section. */
const MAX_USES = 4 * 1024 * 1024;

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

/** Where each instruction of one form is, and where it leads. Both are distances from the start of the code. */
interface Uses {
  places: Int32Array;
  targets: Int32Array;
}

/** A JVM's code is asked several questions, so each form is searched for once. The results go when the code does. */
const searched = new WeakMap<Buffer, Map<Form, Uses>>();

function search(bytes: Buffer, { opcode, second }: Form): Uses {
  const length = second ? 6 : 5;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const places: number[] = [];
  for (let at = -1; (at = bytes.indexOf(opcode, at + 1)) >= 0 && at + length <= bytes.length; ) {
    if (second && ((bytes[at + 1] ?? 0) & second.mask) !== second.value) continue;
    if (places.push(at) > MAX_USES)
      throw new TraceError("unsupported", "its code has over four million instructions of one kind");
  }
  const uses = { places: new Int32Array(places), targets: new Int32Array(places.length) };
  for (let index = 0; index < places.length; index++) {
    const end = (places[index] ?? 0) + length;
    uses.targets[index] = end + view.getInt32(end - 4, true);
  }
  return uses;
}

function usesOf({ bytes }: Code, form: Form): Uses {
  const known = searched.get(bytes) ?? new Map<Form, Uses>();
  const uses = known.get(form) ?? search(bytes, form);
  searched.set(bytes, known.set(form, uses));
  return uses;
}

function referencesTo(code: Code, form: Form, to: number): Reference[] {
  const { places, targets } = usesOf(code, form);
  const found: Reference[] = [];
  for (let index = -1; (index = targets.indexOf(to - code.address, index + 1)) >= 0; )
    found.push({ from: code.address + (places[index] ?? 0), to });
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
    ...[...new Set(addresses)].flatMap((to) => referencesTo(code, LEA, to)).sort((a, b) => a.from - b.from),
    ...addresses.flatMap((to) => absoluteLoads(code, to)),
  ];
}

/** Where the code's long jumps lead, conditional or not. */
export function jumpTargets(code: Code): number[] {
  return [JUMP, CONDITIONAL_JUMP].flatMap((form) =>
    Array.from(usesOf(code, form).targets, (to) => code.address + to),
  );
}

/** Whether any call or tail call in the code leads to the address. */
export function isCalled(code: Code, address: number): boolean {
  return [CALL, JUMP].some((form) => usesOf(code, form).targets.includes(address - code.address));
}

export function callsTo(code: Code, address: number): Reference[] {
  return referencesTo(code, CALL, address);
}

/** The addresses of the calls and tail calls that lead to an address. */
export function callers(code: Code, address: number): number[] {
  return [CALL, JUMP].flatMap((form) => referencesTo(code, form, address)).map(({ from }) => from);
}
