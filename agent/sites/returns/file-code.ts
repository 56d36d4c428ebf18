// Reads and decodes a file's machine code for the search for a function's exits. The file is untrusted, so the work of
// each search is bounded.
import { TraceError } from "../../../base/error.ts";
import { lastAtOrBefore } from "../../../base/search.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { Instruction } from "../../linux/disassembly/instruction.ts";
import { type FrameDescription, findFrame } from "../../linux/elf/eh-frame.ts";
import type { ElfFile, Section } from "../../linux/elf/elf-file.ts";
import { stackUseOf } from "../../linux/elf/frame-rules.ts";
import { functionAround } from "../../linux/elf/symbols.ts";
import { goFunctionAround } from "../../runtimes/go/functions.ts";
import { isGoFunction } from "../../runtimes/go/go.ts";

const PAGE_BYTES = 64 * 1024;
/**
 * CPython's interpreter loop, which is among the largest functions that people probe, needs about a third of this
 * limit.
 */
const MAX_INSTRUCTIONS = 150_000;
const MAX_READ_BYTES = 16 * 1024 * 1024;
const INSTRUCTIONS_PER_TURN = 2000;
const INSTRUCTIONS_PER_SEARCH = 200;
/** A linked file has a few dozen sections. Every read looks through them all, so their number must be bounded. */
const MAX_SECTIONS = 1024;
/** The number of bytes that are decoded at a time. A longer run of instructions is decoded in several pieces. */
const RUN_BYTES = 2048;
export const MAX_INSTRUCTION_BYTES = 15;

/** A function, or a piece that the compiler split off from a function, such as its rarely run (cold) code. */
export interface Part {
  start: number;
  end: number;
  name: string | undefined;
  frame: FrameDescription | undefined;
  /**
   * Whether Go's compiler made the part. Go's code has no data among its instructions, and runs on stacks that move.
   */
  isGo: boolean;
}

export function unprovable(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

export function hex(address: number): string {
  return `0x${address.toString(16)}`;
}

export function isWithin({ start, end }: Pick<Part, "start" | "end">, address: number): boolean {
  return address >= start && address < end;
}

/**
 * The pages read from each file, by offset. A wildcard causes many searches in one file, and they share these pages.
 */
const pagesOf = new WeakMap<ElfFile, Map<number, Promise<Buffer>>>();

/** Each search has its own FileCode, which counts the search's work and ends it at the limit. */
export class FileCode {
  readonly elf: ElfFile;
  readonly #pagesRead = new Set<number>();
  readonly #parts: Part[] = [];
  readonly #stackUse = new Map<FrameDescription, ReturnType<typeof stackUseOf>>();
  #decoded = 0;

  private constructor(elf: ElfFile) {
    this.elf = elf;
  }

  static async of(elf: ElfFile): Promise<FileCode> {
    if (elf.sections.length > MAX_SECTIONS)
      throw unprovable(`its file has more than ${MAX_SECTIONS} sections`);
    const code = new FileCode(elf);
    await code.giveWay();
    return code;
  }

  /**
   * Pauses the search by reading one byte. Any read lets other traces use the agent's thread, waits until this trace
   * has budget again, and charges this trace for the work that follows.
   */
  async giveWay(): Promise<void> {
    const section = this.elf.sections.find(({ executable }) => executable);
    if (section) await this.elf.contents({ ...section, size: 1 });
  }

  sectionAt(address: number): Section | undefined {
    return this.elf.sections.find(
      (it) => it.address > 0 && isWithin({ start: it.address, end: it.address + it.size }, address),
    );
  }

  /**
   * Reads up to `length` bytes. The result is shorter if the section ends first, and empty if no section has the
   * address.
   */
  async read(address: number, length: number): Promise<Buffer> {
    const section = this.sectionAt(address);
    if (!section) return Buffer.alloc(0);
    const [from, pieces] = [address - section.address, [] as Buffer[]];
    const first = from - (from % PAGE_BYTES);
    for (let at = first; at < Math.min(from + length, section.size); at += PAGE_BYTES)
      pieces.push(await this.#page(section, at));
    const [only] = pieces;
    return (only && pieces.length === 1 ? only : Buffer.concat(pieces))
      .subarray(from - first)
      .subarray(0, length);
  }

  /**
   * Finds the part that contains an address. The result is undefined if neither a symbol nor the unwinding tables give
   * the part's bounds, as for some of musl's code.
   */
  async partAround(address: number): Promise<Part | undefined> {
    const known = this.#parts.find((part) => isWithin(part, address));
    if (known) return known;
    await this.spendOnSearch();
    const { elf } = this;
    const frames = elf.section(".eh_frame");
    const frame = frames && findFrame(await elf.contents(frames), frames.address, address);
    const named = await functionAround(elf, address);
    // A stripped Go program still has a table of its functions.
    const inGo = named || frame ? undefined : await goFunctionAround(elf, address);
    const symbol = named ?? inGo;
    const bounds = symbol ? { start: symbol.address, end: symbol.address + symbol.size } : frame;
    if (!bounds) return undefined;
    const isGo = inGo ? !inGo.isAssembly : isGoFunction(elf, symbol?.name, Boolean(frame));
    const part = { start: bounds.start, end: bounds.end, name: symbol?.name, frame, isGo };
    this.#parts.push(part);
    return part;
  }

  /**
   * Whether the function has anything of its own on the stack at this address. Undefined means that the file does not
   * say.
   */
  holdsStack(part: Part | undefined, address: number): boolean | undefined {
    const frame = part?.frame;
    if (!frame || !isWithin(frame, address)) return undefined;
    const changes = this.#stackUse.get(frame) ?? stackUseOf(frame, this.elf.arch);
    this.#stackUse.set(frame, changes);
    // Older compilers write unwinding rules for the prologue only. Trusting those would make a tail call look like a
    // switch.
    const [first, second, third] = changes;
    if (first?.holdsStack === false && second && !third && address >= second.from) return undefined;
    return lastAtOrBefore(changes, ({ from }) => from <= address)?.holdsStack;
  }

  /** Decodes at least one instruction from `address`, and none that starts at `limit` or later. */
  async decode(
    address: number,
    limit: number,
    wantsMore: (last: Instruction) => boolean,
  ): Promise<Instruction[]> {
    const bytes = this.sectionAt(address)?.executable
      ? await this.read(address, RUN_BYTES + MAX_INSTRUCTION_BYTES)
      : Buffer.alloc(0);
    const end = Math.min(limit, address + RUN_BYTES);
    const disassembler = await disassemblerFor(this.elf.arch);
    const run = disassembler.decode(bytes, address, (last) => last.end < end && wantsMore(last));
    if (run.length === 0) throw unprovable(`it leads to ${hex(address)}, where the file has no code`);
    await this.spend(run.length);
    return run;
  }

  /** Decodes a part from start to end. The result is right only if the part has no data among its instructions. */
  async sweep({ start, end }: Part): Promise<Instruction[]> {
    const all: Instruction[] = [];
    for (let at = start; at < end; at = all.at(-1)?.end ?? end)
      all.push(...(await this.decode(at, end, () => true)));
    return all;
  }

  /**
   * Counts one look-up in the file's symbol, relocation or unwinding tables, which takes milliseconds in a large file.
   */
  async spendOnSearch(): Promise<void> {
    await this.spend(INSTRUCTIONS_PER_SEARCH);
    await this.giveWay();
  }

  /** Counts work toward the search's limit. All work is measured as a number of decoded instructions. */
  async spend(instructions: number): Promise<void> {
    const turnsBefore = Math.floor(this.#decoded / INSTRUCTIONS_PER_TURN);
    this.#decoded += instructions;
    if (this.#decoded > MAX_INSTRUCTIONS) throw unprovable("it is too large to follow");
    if (Math.floor(this.#decoded / INSTRUCTIONS_PER_TURN) > turnsBefore) await this.giveWay();
  }

  async #page(section: Section, at: number): Promise<Buffer> {
    const offset = section.offset + at;
    if (this.#pagesRead.add(offset).size * PAGE_BYTES > MAX_READ_BYTES)
      throw unprovable("it is too large to follow");
    const pages = pagesOf.get(this.elf) ?? new Map<number, Promise<Buffer>>();
    const page =
      pages.get(offset) ??
      this.elf.contents({ ...section, offset, size: Math.min(PAGE_BYTES, section.size - at) });
    pagesOf.set(this.elf, pages.set(offset, page));
    return page;
  }
}
