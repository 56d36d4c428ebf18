// A Go function begins by checking its stack. If the stack is short, or the scheduler wants the thread, it calls the
// runtime and then jumps back to its own start. A probe there would count such a call twice or more.
// Source, in github.com/golang/go: `stacksplit` in src/cmd/internal/obj/x86/obj6.go and arm64/obj7.go.
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { Instruction } from "../../linux/disassembly/instruction.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";

const MAX_CHECK_BYTES = 96;
/** The code that calls the runtime also saves and restores every argument's register. */
const MAX_DETOUR_BYTES = 768;

/**
 * The address in a Go function that each call passes exactly once. The stack pointer, the return address and the
 * arguments are there as they were at the function's start.
 */
export async function afterStackCheck(
  elf: ElfFile,
  { address: start, size }: { address: number; size: number },
): Promise<number> {
  const disassembler = await disassemblerFor(elf.arch);
  const decode = async (from: number, maxBytes: number, flows: string[]): Promise<Instruction[]> => {
    const length = Math.min(maxBytes, start + size - from);
    if (from < start || length <= 0) return [];
    return disassembler.decode(await elf.codeAt(from, length), from, ({ flow }) => flows.includes(flow));
  };
  const opening = await decode(start, MAX_CHECK_BYTES, ["next", "branch"]);
  const target = opening.find(({ flow }) => flow === "branch")?.target;
  const detour = target === undefined ? [] : await decode(target, MAX_DETOUR_BYTES, ["next", "call"]);
  if (detour.at(-1)?.target !== start || !detour.some(({ flow }) => flow === "call")) return start;
  // The check of a large frame has several branches, which all lead to the detour.
  const next = opening[opening.findLastIndex((it) => it.flow === "branch" && it.target === target) + 1];
  return next?.takesProbe ? next.address : start;
}
