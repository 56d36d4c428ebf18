// Works out where in a function the stack pointer is the same as at the entry. It interprets the call frame
// instructions of DWARF 5, section 6.4.2: https://dwarfstd.org/dwarf5std.html
import { ByteCursor } from "./cursor.ts";
import type { FrameDescription } from "./eh-frame.ts";
import { malformedElf } from "./elf-file.ts";

/** The rule that gives the caller's stack pointer: a register plus an offset. */
interface Rule {
  register: number;
  offset: number;
}

/** The rule at a function's entry, with DWARF's number for the stack pointer. */
const AT_ENTRY: Record<string, Rule> = {
  x64: { register: 7, offset: 8 },
  arm64: { register: 31, offset: 0 },
};
const BY_EXPRESSION: Rule = { register: -1, offset: 0 };

/** The number of operands to skip for each instruction that does not affect the stack pointer's rule. */
const SKIPPED_OPERANDS = new Map([
  ...[0x00, 0x2d].map((code) => [code, 0] as const),
  ...[0x06, 0x07, 0x08, 0x2e].map((code) => [code, 1] as const),
  ...[0x05, 0x09, 0x11, 0x14, 0x15, 0x2f].map((code) => [code, 2] as const),
]);

function advanceOf(code: number, cursor: ByteCursor): number | undefined {
  if (code >> 6 === 1) return code & 0x3f;
  if (code === 0x02) return cursor.byte();
  return code === 0x03 || code === 0x04 ? cursor.unsigned(code === 0x03 ? 2 : 4) : undefined;
}

function nextRule(code: number, cursor: ByteCursor, rule: Rule, remembered: Rule[]): Rule {
  if (code === 0x0a) remembered.push(rule);
  else if (code === 0x0b) return remembered.pop() ?? rule;
  else if (code === 0x0c) return { register: cursor.leb128(), offset: cursor.leb128() };
  else if (code === 0x0d) return { ...rule, register: cursor.leb128() };
  else if (code === 0x0e) return { ...rule, offset: cursor.leb128() };
  else if (code === 0x0f || code === 0x10 || code === 0x16) {
    if (code !== 0x0f) cursor.leb128();
    cursor.at = cursor.leb128() + cursor.at;
    if (code === 0x0f) return BY_EXPRESSION;
  } else {
    const operands = code >= 0x80 ? Number(code < 0xc0) : SKIPPED_OPERANDS.get(code);
    if (operands === undefined) throw new RangeError("unknown call frame instruction");
    for (let skipped = 0; skipped < operands; skipped++) cursor.leb128();
  }
  return rule;
}

/**
 * Lists the addresses at which a function starts or stops holding data on the stack. A jump can be a tail
 * call only where the function holds none.
 */
export function stackUseOf(frame: FrameDescription, arch: string): { from: number; holdsStack: boolean }[] {
  const cursor = new ByteCursor(frame.rules, 0);
  const [changes, remembered] = [[] as { from: number; holdsStack: boolean }[], [] as Rule[]];
  let [address, rule] = [frame.start, BY_EXPRESSION];
  const settle = (): void => {
    const holdsStack = rule.register !== AT_ENTRY[arch]?.register || rule.offset !== AT_ENTRY[arch].offset;
    if (changes.at(-1)?.holdsStack !== holdsStack) changes.push({ from: address, holdsStack });
  };
  try {
    while (cursor.at < frame.rules.length) {
      const code = cursor.byte();
      const advance = advanceOf(code, cursor);
      if (advance === undefined) rule = nextRule(code, cursor, rule, remembered);
      else {
        settle();
        address += advance * frame.codeAlignment;
      }
    }
  } catch (error) {
    throw error instanceof RangeError ? malformedElf("a function's unwinding rules cannot be read") : error;
  }
  settle();
  return changes;
}
