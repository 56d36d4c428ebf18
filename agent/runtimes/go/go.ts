// Go. A goroutine's stack moves when it grows, so return probes must treat Go's functions differently from C's.
// Sources, in github.com/golang/go: src/cmd/compile/abi-internal.md for the registers, and src/runtime/runtime2.go
// for the struct `g`, which describes a goroutine.
import type { ElfFile } from "../../linux/elf/elf-file.ts";

/** The register that points at the running goroutine. goroutine.h has the same facts for BPF programs. */
export const GOROUTINE_REGISTER = { x64: "r14", arm64: "r28" };
/** A goroutine's struct starts with the low and the high address of its stack. */
export const STACK_TOP_OFFSET = 8;

/** Whether Go's compiler made a function. A Go program may also contain C and assembly. */
export function isGoFunction(elf: ElfFile, name: string | undefined, hasUnwindingTable: boolean): boolean {
  const isGoFile = (elf.section(".go.buildinfo") ?? elf.section(".gopclntab")) !== undefined;
  // Go's functions are named PACKAGE.NAME and have no entry in .eh_frame. The names of its assembly end in .abi0.
  return isGoFile && !hasUnwindingTable && /\.(?!abi0$)[^.]*$/.test(name ?? "");
}
