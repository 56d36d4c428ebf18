// A return probe replaces the return address on the stack, which not every process survives.
import { release } from "node:os";
import { parseEhFrame } from "../elf/eh-frame.ts";
import type { ElfFile } from "../elf/elf-file.ts";
import { searchSymbols } from "../elf/symbols.ts";

/** From 6.11, x86-64 return probes make a system call, which seccomp filters refuse until these releases. */
export function returnProbesTripSeccomp(kernelRelease: string, arch: string): boolean {
  const [major, minor, patch = 0] = kernelRelease.split(/\D/, 3).map(Number);
  if (arch !== "x64" || major !== 6) return false;
  return minor === 11 || (minor === 12 && patch < 14) || (minor === 13 && patch < 3);
}

/** Why a return probe must not go into this file, if it must not. */
export function returnProbeHazard(elf: ElfFile): string | undefined {
  if (elf.section(".go.buildinfo") ?? elf.section(".gopclntab")) {
    return "a return probe would crash a Go program, which moves its stacks";
  }
  if (returnProbesTripSeccomp(release(), process.arch)) {
    return `on Linux ${release()} a return probe can crash a process under seccomp; use 6.12.14, 6.13.3 or newer`;
  }
  return undefined;
}

/** These return twice, switch stacks, look at their own return address, or have none. */
const ODD_RETURNS =
  /^_*(?:(?:sig)?setjmp|(?:sig)?longjmp(?:_chk)?|vfork|clone3?|(?:get|set|swap)context|start|dl(?:m?open|v?sym|_runtime_resolve\w*)|Unwind_\w+|cxa_\w*throw|restore_rt|mcount|fentry__|.*\.cold(?:\.\d+)?)$/;

/** Such as a cold part that the compiler split off, and gave a name. */
async function startsUnlikeCall(elf: ElfFile, addresses: number[]): Promise<boolean> {
  const section = elf.arch === "x64" ? elf.section(".eh_frame") : undefined;
  const ranges = section ? parseEhFrame(await elf.contents(section), section.address) : [];
  return ranges.some(({ start, startsLikeCall }) => !startsLikeCall && addresses.includes(start));
}

/** The same for a function that the user chose, of which we know nothing. */
export async function functionReturnHazard(
  elf: ElfFile,
  name: string,
  addresses: number[],
): Promise<string | undefined> {
  if (ODD_RETURNS.test(name) || (await startsUnlikeCall(elf, addresses)))
    return `${name} does not return as other functions do, so a return probe could crash the process`;
  const throwers = await Promise.all(
    ["__cxa_throw", "rust_panic"].map((prefix) =>
      searchSymbols(elf, { prefix, limit: 1, wanted: () => true }),
    ),
  );
  if (throwers.flat().length > 0)
    return "this file throws exceptions, and one that passed a return probe would end the process";
  return returnProbeHazard(elf);
}
