// Finds the instructions to which direct calls of a function return. Only the function's own file is searched.

import { hasCode } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import { MAX_SECTION_BYTES } from "../../linux/elf/elf-file.ts";
import { ControlFlow } from "./control-flow.ts";
import type { FileCode } from "./file-code.ts";

const MAX_CALL_SITES = 32;
const PIECE_BYTES = 1024 * 1024;

/** Scans the file's code for bytes that look like a call of `entry`. Some matches may not be instructions at all. */
async function possibleCalls(code: FileCode, entry: number): Promise<number[]> {
  const { elf } = code;
  const disassembler = await disassemblerFor(elf.arch);
  const section = elf.section(".text");
  if (!section || section.size > MAX_SECTION_BYTES) return [];
  const bytes = await elf.contents(section);
  const found = new Set<number>();
  for (let at = 0; at < bytes.length && found.size < MAX_CALL_SITES; at += PIECE_BYTES) {
    const piece = bytes.subarray(at, at + PIECE_BYTES + 8);
    for (const address of disassembler.possibleCalls(piece, section.address + at, entry)) found.add(address);
    await code.giveWay();
  }
  return found.values().take(MAX_CALL_SITES).toArray();
}

/**
 * The addresses of the instructions that follow calls of `entry`. An address is included only if the caller's control
 * flow proves that an instruction starts there, and if that instruction can take a probe.
 */
export async function placesAfterCalls(code: FileCode, entry: number): Promise<number[]> {
  const flows = new Map<number, ControlFlow>();
  const places: number[] = [];
  for (const address of await possibleCalls(code, entry)) {
    try {
      const part = await code.partAround(address);
      if (!part) continue;
      const flow = flows.get(part.start) ?? (await ControlFlow.within(code, part));
      flows.set(part.start, flow);
      const call = flow.reached.get(address);
      const after = call?.flow === "call" && call.target === entry ? flow.reached.get(call.end) : undefined;
      // Padding is skipped. Newer kernels implement a probe on a long no-op as a call, and bpf/calls.h recognises a
      // probe only by its breakpoint instruction.
      if (after?.takesProbe && !after.isPadding && flow.startsInstruction(after.address))
        places.push(after.address);
    } catch (error) {
      // A caller that cannot be followed gets no probe. If we then miss the return of its call, the call counts as
      // lost.
      if (!hasCode(error, "unsupported", "malformed")) throw error;
    }
  }
  return places;
}
