// Finds x86-64 instructions by their bytes. Without decoding from a known start a match may be
// chance, but it must also hit a 32-bit address, and no probe is ever placed on one.

export interface Code {
  bytes: Buffer;
  address: number;
}

export interface Reference {
  from: number;
  to: number;
}

type Wanted = (address: number) => boolean;

function scan(
  code: Code,
  opcodes: number[],
  wanted: Wanted,
  target: (at: number) => number | undefined,
): Reference[] {
  const found: Reference[] = [];
  for (const opcode of opcodes) {
    for (
      let at = code.bytes.indexOf(opcode);
      at >= 0 && at + 6 <= code.bytes.length;
      at = code.bytes.indexOf(opcode, at + 1)
    ) {
      const to = target(at);
      if (to !== undefined && wanted(to)) found.push({ from: code.address + at, to });
    }
  }
  return found;
}

function relativeTarget({ bytes, address }: Code, operandAt: number): number {
  return address + operandAt + 4 + bytes.readInt32LE(operandAt);
}

/** `lea reg, [rip + n]` in position-independent code, and `mov reg, address` in other code. */
export function addressLoads(code: Code, wanted: Wanted): Reference[] {
  const { bytes } = code;
  const moves = [0xb8, 0xb9, 0xba, 0xbb, 0xbc, 0xbd, 0xbe, 0xbf];
  return [
    ...scan(code, [0x8d], wanted, (at) =>
      (bytes.readUInt8(at + 1) & 0xc7) === 0x05 ? relativeTarget(code, at + 2) : undefined,
    ),
    ...scan(code, moves, wanted, (at) => bytes.readUInt32LE(at + 1)),
  ];
}

/** Jumps with a 32-bit distance, conditional or not. */
export function jumps(code: Code, wanted: Wanted): Reference[] {
  const isConditional = (at: number): boolean => (code.bytes.readUInt8(at + 1) & 0xf0) === 0x80;
  return [
    ...scan(code, [0xe9], wanted, (at) => relativeTarget(code, at + 1)),
    ...scan(code, [0x0f], wanted, (at) => (isConditional(at) ? relativeTarget(code, at + 2) : undefined)),
  ];
}

export function calls(code: Code, wanted: Wanted): Reference[] {
  return scan(code, [0xe8], wanted, (at) => relativeTarget(code, at + 1));
}
