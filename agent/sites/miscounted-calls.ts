// Finds the signs in a file's machine code that a probe on a function's start would miss calls, or count some twice.
import type { Instruction } from "../linux/disassembly/instruction.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { FunctionIndex } from "../linux/elf/function-index.ts";
import { functionInSlot } from "../linux/elf/relocations.ts";
import { type ElfSymbol, functionsStartingWith } from "../linux/elf/symbols.ts";
import { type FileCode, MAX_INSTRUCTION_BYTES } from "./returns/file-code.ts";

/** A process runs untraced while its file is searched, so larger code is left alone. */
const MAX_TEXT_BYTES = 8 * 1024 * 1024;
const MAX_FUNCTION_BYTES = 16 * 1024;
const SHORT_JUMP_REACH = 130;
const HOLDS_POINTERS = /^\.(?:text|rela\.dyn|data|rodata|got|tdata|init_array|fini_array)/;

function instructionsOf(code: FileCode, { address, size }: ElfSymbol): Promise<Instruction[]> {
  const end = address + Math.min(size, MAX_FUNCTION_BYTES);
  return code.sweep({ start: address, end, name: undefined, frame: undefined, isGo: false });
}

/**
 * Whether any bytes of this x86-64 code could be a jump to its start. Such a jump ends in its distance from there,
 * which takes one byte after one of a few opcodes, or else two or four.
 */
export function mayJumpToStart(bytes: Buffer): boolean {
  for (let end = 2; end <= bytes.length; end++) {
    const opcode = bytes[end - 2] ?? 0;
    const isShortJump = opcode === 0xeb || opcode >> 4 === 7 || opcode >> 2 === 0xe0 >> 2;
    if (isShortJump && bytes.readInt8(end - 1) === -end) return true;
    if (bytes.readInt16LE(end - 2) === -end || (end >= 4 && bytes.readInt32LE(end - 4) === -end)) return true;
  }
  return false;
}

/** Whether the function jumps to its own first instruction, as it does if it starts with a loop. */
export async function loopsAtStart(code: FileCode, symbol: ElfSymbol): Promise<boolean> {
  // The disassembler takes longer to load than all the rest of a probe's start, and most functions do not need it.
  const length = Math.min(symbol.size, MAX_FUNCTION_BYTES) + MAX_INSTRUCTION_BYTES;
  if (code.elf.arch === "x64" && !mayJumpToStart(await code.read(symbol.address, length))) return false;
  const instructions = await instructionsOf(code, symbol);
  return instructions.some(({ flow, target }) => flow !== "call" && target === symbol.address);
}

/** Whether a function calls one of these addresses, directly or through the file's own PLT. */
export async function callsAny(code: FileCode, caller: ElfSymbol, addresses: number[]): Promise<boolean> {
  for (const { target } of await instructionsOf(code, caller)) {
    if (target === undefined) continue;
    if (addresses.includes(target)) return true;
    if (!code.sectionAt(target)?.name.startsWith(".plt")) continue;
    const slot = (await code.decode(target, target + 32, ({ flow }) => flow === "next")).at(-1)?.slot;
    await code.spendOnSearch();
    const callee = slot === undefined ? undefined : await functionInSlot(code.elf, slot);
    if (callee && addresses.includes(callee.address)) return true;
  }
  return false;
}

async function hasShortJumpTo(code: FileCode, address: number): Promise<boolean> {
  const from = Math.max(address - SHORT_JUMP_REACH, code.sectionAt(address)?.address ?? 0);
  const bytes = await code.read(from, 2 * SHORT_JUMP_REACH);
  return bytes
    .subarray(0, -1)
    .some((byte, at) => byte === 0xeb && from + at + 2 + bytes.readInt8(at + 1) === address);
}

async function holdsAddress(elf: ElfFile, address: number): Promise<boolean> {
  const key = Buffer.alloc(4);
  key.writeUInt32LE(address % 2 ** 32);
  for (const section of elf.sections.filter(({ name, size }) => size > 0 && HOLDS_POINTERS.test(name))) {
    // Only code that is not position-independent holds addresses, and it lies at 4 MiB or higher.
    if (section.executable && address < 0x400000) continue;
    if (section.size > MAX_TEXT_BYTES || (await elf.contents(section)).includes(key)) return true;
  }
  return false;
}

/** Whether nothing can reach the function, which is so if the compiler has inlined every call and kept a copy. */
export async function isNeverCalled(code: FileCode, { name, address }: ElfSymbol): Promise<boolean> {
  const { elf } = code;
  const text = elf.section(".text");
  if (!text || text.size > MAX_TEXT_BYTES || !elf.section(".eh_frame") || name === "_start") return false;
  if (code.sectionAt(address) !== text || elf.sections.some((it) => it.name.startsWith(".text.")))
    return false;
  const exported = await functionsStartingWith(elf, "", Number.POSITIVE_INFINITY, [".dynsym"]);
  if (exported.some((it) => it.address === address)) return false;
  const index = await FunctionIndex.of(elf);
  if (index.isCalled(address) || index.loadsOf([address]).length > 0) return false;
  return !(await hasShortJumpTo(code, address)) && !(await holdsAddress(elf, address));
}
