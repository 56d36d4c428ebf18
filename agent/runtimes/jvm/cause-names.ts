// Reads the names of a JVM's causes of collection, for when it runs without PerfData. Their numbers change with
// each release, so the names come from the switch in GCCause::to_string.
// Source, in OpenJDK: src/hotspot/share/gc/shared/gcCause.cpp.
import { hasCode } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import { type ElfFile, stringAt } from "../../linux/elf/elf-file.ts";
import { locateFunction } from "../../linux/elf/locate-function.ts";
import { findFunction } from "../../linux/elf/symbols.ts";
import type { Code } from "../../linux/elf/x86-references.ts";

const MAX_CAUSES = 48;
const MAX_FUNCTION_BYTES = 1024;
const MAX_NAME_BYTES = 64;
/** The first cause in every release. */
const EXPLICIT = "System.gc()";

async function entryOf(elf: ElfFile): Promise<number | undefined> {
  const [symbol] = await findFunction(elf, "_ZN7GCCause9to_stringENS_5CauseE", [".symtab"]);
  return symbol?.address ?? (await locateFunction(elf, [EXPLICIT, "Allocation Failure", "No GC"]))[0];
}

async function readSwitch(elf: ElfFile, constants: Code): Promise<string[]> {
  const entry = (await entryOf(elf)) ?? 0;
  const disassembler = await disassemblerFor(elf.arch);
  const code = disassembler.decode(await elf.codeAt(entry, MAX_FUNCTION_BYTES), entry, () => true);
  const jumpAt = code.findIndex(({ flow, target }) => flow === "jump" && target === undefined);
  const table = code.slice(0, Math.max(0, jumpAt)).findLast((it) => it.tableAddress)?.tableAddress ?? 0;
  const cases = constants.bytes.subarray(table - constants.address);
  if (table < constants.address || cases.length < 4 * MAX_CAUSES) return [];

  // On x86-64 each case is a distance from the table. On arm64 it is a count of instructions after the jump.
  const startOf = (cause: number): number =>
    elf.arch === "x64"
      ? table + cases.readInt32LE(4 * cause)
      : (code[jumpAt]?.end ?? 0) + 4 * cases.readInt8(cause);
  const names: string[] = [];
  for (let cause = 0; cause < MAX_CAUSES; cause++) {
    const first = code.findIndex(({ address }) => address === startOf(cause));
    const text = code.slice(first, first + 2).find((it) => it.tableAddress)?.tableAddress ?? 0;
    if (first < 0 || text < constants.address) break;
    names.push(stringAt(constants.bytes, text - constants.address, MAX_NAME_BYTES));
  }
  return names;
}

/** Gives the names by their numbers, or none if the compiler has laid out the switch in another way. */
export async function causeNames(elf: ElfFile, constants: Code): Promise<string[]> {
  try {
    const names = await readSwitch(elf, constants);
    return names[0] === EXPLICIT && names.includes("Allocation Failure") ? names : [];
  } catch (error) {
    if (hasCode(error, "unsupported", "malformed")) return [];
    throw error;
  }
}
