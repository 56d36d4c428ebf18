// Where direct calls to a function come back to, within its own file.
import { hasCode } from "../../../base/error.ts";
import { MAX_SECTION_BYTES } from "../../linux/elf/elf-file.ts";
import { ControlFlow } from "./control-flow.ts";
import type { FileCode } from "./file-code.ts";

const MAX_CALL_SITES = 32;
const PIECE_BYTES = 1024 * 1024;

async function possibleCalls(code: FileCode, entry: number): Promise<number[]> {
  const { elf, disassembler } = code;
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

/** The instructions after such calls, as far as they are proven and can take a probe. */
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
      // Newer kernels turn a probe on a long no-op into a call, which bpf/calls.h would not know for a probe.
      if (after?.takesProbe && !after.isPadding && flow.startsInstruction(after.address))
        places.push(after.address);
    } catch (error) {
      // A call from there that leaves unseen is counted as lost.
      if (!hasCode(error, "unsupported", "malformed")) throw error;
    }
  }
  return places;
}
