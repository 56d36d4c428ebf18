// Answers questions about a stripped file's functions, from its code and its unwind table.
import { TraceError } from "../../../base/error.ts";
import * as arm64 from "./arm64-references.ts";
import { type CodeRange, parseEhFrame, rangeAt } from "./eh-frame.ts";
import type { ElfFile } from "./elf-file.ts";
import * as x86 from "./x86-references.ts";

const MAX_OCCURRENCES = 32;

/** The keys are the sections' cached contents, so an index is freed along with them. */
const indexes = new WeakMap<Buffer, FunctionIndex>();

export async function loadSection(elf: ElfFile, name: string): Promise<x86.Code> {
  const section = elf.section(name);
  if (!section) throw new TraceError("unsupported", `it has no ${name} section`);
  return { bytes: await elf.contents(section), address: section.address };
}

/** The addresses at which a section holds this text, which may be the end of a longer string. */
export function textAddresses({ bytes, address }: x86.Code, text: string): number[] {
  const addresses: number[] = [];
  for (let at = -1; addresses.length < MAX_OCCURRENCES && (at = bytes.indexOf(text, at + 1)) >= 0; )
    addresses.push(address + at);
  return addresses;
}

export class FunctionIndex {
  readonly #code: x86.Code;
  readonly #ranges: CodeRange[];
  readonly #search: Pick<typeof x86, "addressLoads" | "callers" | "isCalled" | "jumpTargets">;

  private constructor(arch: string, code: x86.Code, frames: x86.Code) {
    this.#code = code;
    this.#ranges = parseEhFrame(frames.bytes, frames.address);
    this.#search = arch === "x64" ? x86 : arm64;
  }

  static async of(elf: ElfFile): Promise<FunctionIndex> {
    const [code, frames] = await Promise.all([loadSection(elf, ".text"), loadSection(elf, ".eh_frame")]);
    const index = indexes.get(code.bytes) ?? new FunctionIndex(elf.arch, code, frames);
    indexes.set(code.bytes, index);
    return index;
  }

  /** The function, or the cold part of one, that holds an address. */
  rangeAt(address: number): CodeRange | undefined {
    return rangeAt(this.#ranges, address);
  }

  isEntry(address: number): boolean {
    const range = this.rangeAt(address);
    return range?.start === address && range.startsLikeCall;
  }

  /** The instructions that put one of these addresses into a register. */
  loadsOf(addresses: readonly number[]): x86.Reference[] {
    return this.#search.addressLoads(this.#code, addresses);
  }

  isCalled(address: number): boolean {
    return this.#search.isCalled(this.#code, address);
  }

  /** The entry addresses of the functions that call this one. */
  callersOf(address: number): number[] {
    const ranges = this.#search.callers(this.#code, address).flatMap((from) => this.rangeAt(from) ?? []);
    return [...new Set(ranges.map((range) => this.ownerOf(range).start))];
  }

  /** Finds the function that a cold part was split from. The owner jumps into the cold part, which jumps back. */
  ownerOf(part: CodeRange): CodeRange {
    if (part.startsLikeCall) return part;
    const [owner, ...others] = [...this.#jumpedToFrom(part)].filter(
      (range) => range?.startsLikeCall && this.#jumpedToFrom(range).has(part),
    );
    if (!owner || others.length > 0)
      throw new TraceError("unsupported", "no single function owns the code that uses the text");
    return owner;
  }

  #jumpedToFrom({ start, end }: CodeRange): Set<CodeRange | undefined> {
    const bytes = this.#code.bytes.subarray(start - this.#code.address, end - this.#code.address);
    return new Set(this.#search.jumpTargets({ bytes, address: start }).map((target) => this.rangeAt(target)));
  }
}
