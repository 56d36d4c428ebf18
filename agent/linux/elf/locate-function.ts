// Finds a function in a stripped file by the strings that it uses. A probe anywhere but at a true entry point
// can crash the process, so any uncertain result is refused with an "unsupported" error.
import { TraceError } from "../../../base/error.ts";
import { quote } from "../../../base/suggest.ts";
import { type CodeRange, parseEhFrame, rangeAt } from "./eh-frame.ts";
import type { ElfFile, Section } from "./elf-file.ts";
import { addressLoads, type Code, isCalled, jumpTargets } from "./x86-references.ts";

/** Compilers clone a function a few times at most. */
const MAX_COPIES = 4;

function doubt(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

function requireSection(elf: ElfFile, name: string): Section {
  const section = elf.section(name);
  if (!section) throw doubt(`it has no ${name} section`);
  return section;
}

function stringAddresses(constants: Code, text: string): number[] {
  const addresses: number[] = [];
  for (
    let at = constants.bytes.indexOf(text);
    at >= 0 && addresses.length < 16;
    at = constants.bytes.indexOf(text, at + 1)
  ) {
    addresses.push(constants.address + at);
  }
  if (addresses.length === 0) throw doubt(`it lacks the text ${quote(text)}`);
  return addresses;
}

/**
 * Finds the function that a cold part was split from. The owner jumps into the cold part, which jumps back.
 */
function ownerOfColdPart(code: Code, ranges: CodeRange[], cold: CodeRange): CodeRange {
  const jumpedToFrom = ({ start, end }: CodeRange): Set<CodeRange | undefined> => {
    const bytes = code.bytes.subarray(start - code.address, end - code.address);
    return new Set(jumpTargets({ bytes, address: start }).map((target) => rangeAt(ranges, target)));
  };
  const [owner, ...others] = [...jumpedToFrom(cold)].filter(
    (range) => range?.startsLikeCall && jumpedToFrom(range).has(cold),
  );
  if (!owner || others.length > 0) throw doubt("no single function owns the code that uses the text");
  return owner;
}

/** Returns the entry address of the function that uses all of these strings, and those of its clones. */
export async function locateFunction(elf: ElfFile, texts: readonly string[]): Promise<number[]> {
  if (elf.arch !== "x64") throw doubt("functions can be located without symbols only on x86-64");
  const load = async (name: string): Promise<Code> => {
    const section = requireSection(elf, name);
    return { bytes: await elf.contents(section), address: section.address };
  };
  const constants = await load(".rodata");
  const addresses = texts.map((text) => stringAddresses(constants, text));
  const [code, frames] = await Promise.all([load(".text"), load(".eh_frame")]);
  const ranges = parseEhFrame(frames.bytes, frames.address);

  const loads = addressLoads(code, addresses.flat());
  const parts = new Set(
    loads.map(({ from }) => rangeAt(ranges, from)).filter((range) => range !== undefined),
  );
  if (parts.size > MAX_COPIES * texts.length) throw doubt("too many functions use the text");

  const usedBy = new Map<CodeRange, number[]>();
  for (const part of parts) {
    const owner = part.startsLikeCall ? part : ownerOfColdPart(code, ranges, part);
    const used = loads.filter(({ from }) => rangeAt(ranges, from) === part).map(({ to }) => to);
    usedBy.set(owner, [...(usedBy.get(owner) ?? []), ...used]);
  }
  const entries = [...usedBy]
    .filter(([, used]) =>
      addresses.every((candidates) => candidates.some((address) => used.includes(address))),
    )
    .map(([range]) => range.start);
  if (entries.length === 0 || entries.length > MAX_COPIES)
    throw doubt(`${entries.length} functions use all of the text`);

  if (!entries.every((entry) => isCalled(code, entry)))
    throw doubt("nothing calls the function that uses the text");
  return entries;
}
