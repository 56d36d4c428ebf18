// Reads the runtime's words for why it stops the world. Go 1.21 and later number the reasons, and keep the words in
// the array `stwReasonStrings`.
// Source, in github.com/golang/go: src/runtime/proc.go.
import { TraceError } from "../../../base/error.ts";
import { type ElfFile, readAddress } from "../../linux/elf/elf-file.ts";
import { pointerAt, WORD_BYTES } from "./pointers.ts";
import type { RuntimeCode } from "./runtime-code.ts";

/** These two match gc.h. */
const MAX_REASONS = 16;
const MAX_REASON_BYTES = 39;
const MAX_CANDIDATES = 8;
/** A string is a pointer and a length. */
const STRING_BYTES = 2 * WORD_BYTES;

/** Gives "" if there is no short string at this address, which may lie outside the file. */
async function goStringAt(elf: ElfFile, address: number): Promise<string> {
  try {
    const length = readAddress(await elf.dataAt(address, STRING_BYTES), WORD_BYTES);
    if (length === 0 || length > MAX_REASON_BYTES) return "";
    return (await elf.dataAt(await pointerAt(elf, address), length)).toString("latin1");
  } catch (error) {
    if (error instanceof TraceError && error.code === "malformed") return "";
    throw error;
  }
}

/** The index is the reason's number. */
export async function stopReasons(elf: ElfFile, code: RuntimeCode): Promise<string[]> {
  const uses = await code.globalUses(["stwReason.String", "stopTheWorld"]);
  for (const { address } of uses.filter(({ kind }) => kind === "address").slice(0, MAX_CANDIDATES)) {
    const reason = (index: number): Promise<string> => goStringAt(elf, address + index * STRING_BYTES);
    if ((await reason(0)) === "unknown")
      return Promise.all(Array.from({ length: MAX_REASONS }, (_, index) => reason(index)));
  }
  return [];
}
