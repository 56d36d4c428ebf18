// These checks refuse an address at which a probe could change what the program does.
import { TraceError } from "../../base/error.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { kernelRunsProbedAvx } from "./kernel-trials.ts";

/** Maps the first byte of an AVX instruction to the offset of its opcode. */
const VECTOR_PREFIXES: Record<number, number> = { 0xc5: 2, 0xc4: 3, 0x62: 4 };

/**
 * Refuses a function whose first instruction is an AVX instruction that this kernel would take for a jump, a call or a
 * no-op.
 */
export async function checkFunctionEntry(elf: ElfFile, address: number): Promise<void> {
  if (elf.arch !== "x64") return;
  const bytes = await elf.codeAt(address, 5);
  const opcode = bytes[VECTOR_PREFIXES[bytes[0] ?? 0] ?? bytes.length];
  if (opcode === undefined || !(opcode >> 4 === 7 || [0x90, 0xe8, 0xe9, 0xeb].includes(opcode))) return;
  if (await kernelRunsProbedAvx()) return;
  throw new TraceError(
    "unsupported",
    "the function starts with an AVX instruction that this kernel would run wrongly under a probe",
  );
}

/**
 * The kernel must single-step an `endbr64`, which makes a probe there four times as slow as on a `push`. A `push`
 * that follows it is part of the prologue, and a probe there sees the same registers.
 */
export async function cheapestEntry(elf: ElfFile, address: number): Promise<number> {
  if (elf.arch !== "x64") return address;
  const isFollowedByPush = /^f30f1efa(?:41)?5[0-7]/.test((await elf.codeAt(address, 6)).toString("hex"));
  return isFollowedByPush ? address + 4 : address;
}
