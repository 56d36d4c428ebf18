// Finds a function in a stripped file by the strings that it uses. A probe anywhere but at a true entry point
// can crash the process, so any uncertain result is refused with an "unsupported" error.
import { TraceError } from "../../../base/error.ts";
import { quote } from "../../../base/suggest.ts";
import type { CodeRange } from "./eh-frame.ts";
import type { ElfFile } from "./elf-file.ts";
import { FunctionIndex, loadSection, textAddresses } from "./function-index.ts";

/** Compilers clone a function a few times at most. */
const MAX_COPIES = 4;

function doubt(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

/** Returns the entry address of the function that uses all of these strings, and those of its clones. */
export async function locateFunction(elf: ElfFile, texts: readonly string[]): Promise<number[]> {
  const constants = await loadSection(elf, ".rodata");
  const addresses = texts.map((text) => {
    const found = textAddresses(constants, text);
    if (found.length === 0) throw doubt(`it lacks the text ${quote(text)}`);
    return found;
  });
  const index = await FunctionIndex.of(elf);
  const byPart = Map.groupBy(index.loadsOf(addresses.flat()), ({ from }) => index.rangeAt(from));
  byPart.delete(undefined);
  if (byPart.size > MAX_COPIES * texts.length) throw doubt("too many functions use the text");

  const usedBy = new Map<CodeRange, number[]>();
  for (const [part, loads] of byPart) {
    const owner = part && index.ownerOf(part);
    if (owner) usedBy.set(owner, [...(usedBy.get(owner) ?? []), ...loads.map(({ to }) => to)]);
  }
  const entries = [...usedBy]
    .filter(([, used]) =>
      addresses.every((candidates) => candidates.some((address) => used.includes(address))),
    )
    .map(([range]) => range.start);
  if (entries.length === 0 || entries.length > MAX_COPIES)
    throw doubt(`${entries.length} functions use all of the text`);

  if (!entries.every((entry) => index.isCalled(entry)))
    throw doubt("nothing calls the function that uses the text");
  return entries;
}
