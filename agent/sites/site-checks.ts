// Checks that a probe on the instruction at an address leaves the program running as before.
import { TraceError } from "../../base/error.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import type { UsdtSite } from "../linux/elf/usdt-notes.ts";
import { kernelRunsProbedAvx } from "./kernel-trials.ts";

/** What compilers put at a probe's site: x86-64's one-byte and five-byte no-op, and arm64's. */
const NO_OPS = [Buffer.of(0x90), Buffer.of(0x0f, 0x1f, 0x44, 0x00), Buffer.of(0x1f, 0x20, 0x03, 0xd5)];
/** The first byte of an AVX instruction, and how far behind it the opcode lies. */
const VECTOR_PREFIXES: Record<number, number> = { 0xc5: 2, 0xc4: 3, 0x62: 4 };

export async function checkUsdtSite(elf: ElfFile, { address }: UsdtSite): Promise<void> {
  const instruction = await elf.codeAt(address, 4);
  if (NO_OPS.some((noOp) => instruction.subarray(0, noOp.length).equals(noOp))) return;
  throw new TraceError(
    "unsupported",
    "its probe note points at code that is no probe site, where a probe could crash the process",
  );
}

/** Refuses an AVX instruction that has the opcode of a jump, a call or a no-op, if this kernel would mistake it. */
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
