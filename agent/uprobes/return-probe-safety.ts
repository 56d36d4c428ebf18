// A return probe replaces the return address on the stack, which not every process survives.
import { release } from "node:os";
import type { ElfFile } from "../elf/elf-file.ts";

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
