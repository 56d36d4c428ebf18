// Reads the bounds of functions from .eh_frame, which stripped files still have. The section holds common
// entries (CIEs) and an entry for each range of code (FDEs):
// https://refspecs.linuxfoundation.org/LSB_5.0.0/LSB-Core-generic/LSB-Core-generic/ehframechpt.html
import { TraceError } from "../../../base/error.ts";
import { lastAtOrBefore } from "../../../base/search.ts";
import { ByteCursor } from "./cursor.ts";
import { malformedElf } from "./elf-file.ts";

/** The only encoding that compilers use for the address of code: 32 bits, relative to itself. */
const PCREL_SDATA4 = 0x1b;
const PCREL = 0x10;
/**
 * The state right after a call. On x86-64 it is DW_CFA_def_cfa rsp+8, then DW_CFA_offset rip. On arm64 it is
 * DW_CFA_def_cfa sp+0.
 */
const STATES_AFTER_CALL = [Buffer.of(0x0c, 0x07, 0x08, 0x90, 0x01), Buffer.of(0x0c, 0x1f, 0x00)];
/** Bounds the memory that one file can take. Each range costs about 60 bytes. */
const MAX_RANGES = 1_000_000;

export interface CodeRange {
  start: number;
  end: number;
  /**
   * Whether the stack at `start` is as a call leaves it, as it is at a function's entry.
   * This is false for a cold part: rarely run code that the compiler has moved out of its function.
   */
  startsLikeCall: boolean;
}

/** What the file says about unwinding one range of code. */
export interface FrameDescription extends CodeRange {
  /** The call frame instructions: those of the common entry, followed by those of this range. */
  rules: Buffer;
  codeAlignment: number;
  /** The address of the range's table of exception handlers, if there is one. */
  handlerTable: number | undefined;
}

interface CommonEntry {
  rules: Buffer;
  codeAlignment: number;
  handlerTableEncoding: number | undefined;
  startsLikeCall: boolean;
}

/** Parses a common entry (CIE). Returns undefined if the entry uses a form that is not supported here. */
function readCommonEntry(entry: Buffer): CommonEntry | undefined {
  const cursor = new ByteCursor(entry, 9);
  const augmentation = cursor.text();
  // On arm64, B and G mark signed return addresses and tagged stacks.
  if (!/^z[PL]*R[BG]*$/.test(augmentation)) return undefined;
  const codeAlignment = cursor.leb128();
  // Skip the data alignment and the return address's register.
  for (let skipped = 0; skipped < 2; skipped++) cursor.leb128();
  const dataEnd = cursor.leb128() + cursor.at;
  if (entry[dataEnd - 1] !== PCREL_SDATA4) return undefined;
  const rules = entry.subarray(dataEnd);
  return {
    rules,
    codeAlignment,
    handlerTableEncoding: augmentation.includes("LR") ? entry[dataEnd - 2] : undefined,
    startsLikeCall: STATES_AFTER_CALL.some(
      (state) =>
        rules.subarray(0, state.length).equals(state) &&
        rules.subarray(state.length).every((byte) => byte === 0),
    ),
  };
}

/**
 * The offset of an entry's own instructions. They follow 16 bytes of header and bounds, then the length of
 * the augmentation data, then that data. The length is far below 128, so it takes one byte.
 */
function ownRulesAt(section: Buffer, entry: number): number {
  return entry + 17 + (section[entry + 16] ?? 0);
}

/**
 * Whether the range starts in the common entry's state, because no instruction changes it before the first
 * advance.
 */
function keepsInitialState(section: Buffer, entry: number, end: number): boolean {
  let at = ownRulesAt(section, entry);
  while (at < end && section[at] === 0) at++;
  const first = section[at] ?? 0;
  return at >= end || (first > 0x40 && first < 0x80) || (first >= 2 && first <= 4);
}

type Visitor = (range: CodeRange, entry: { at: number; next: number; common: CommonEntry }) => void;

/** Visits the ranges that `isWanted` accepts, in the section's order. */
function visitRanges(
  section: Buffer,
  sectionAddress: number,
  isWanted: (start: number, end: number) => boolean,
  visit: Visitor,
): void {
  const view = new DataView(section.buffer, section.byteOffset, section.length);
  let last: { at: number; common: CommonEntry | undefined } | undefined;
  try {
    for (let at = 0, next = 0; at + 4 <= section.length && view.getUint32(at, true) > 0; at = next) {
      next = at + 4 + view.getUint32(at, true);
      const commonAt = at + 4 - view.getUint32(at + 4, true);
      if (commonAt === at + 4) continue;
      const start = sectionAddress + at + 8 + view.getInt32(at + 8, true);
      const end = start + view.getUint32(at + 12, true);
      if (!isWanted(start, end)) continue;
      if (last?.at !== commonAt) {
        const commonEnd = commonAt + 4 + Math.min(view.getUint32(commonAt, true), 256);
        last = { at: commonAt, common: readCommonEntry(section.subarray(commonAt, commonEnd)) };
      }
      const { common } = last;
      if (!common) continue;
      const startsLikeCall = common.startsLikeCall && keepsInitialState(section, at, next);
      visit({ start, end, startsLikeCall }, { at, next, common });
    }
  } catch (error) {
    throw error instanceof RangeError ? malformedElf(".eh_frame is cut short") : error;
  }
}

/** Lists the code ranges of a file, in order of address. */
export function parseEhFrame(section: Buffer, sectionAddress: number): CodeRange[] {
  const ranges: CodeRange[] = [];
  visitRanges(
    section,
    sectionAddress,
    () => true,
    (range) => {
      if (ranges.push(range) > MAX_RANGES)
        throw new TraceError("unsupported", `it has more than ${MAX_RANGES} functions`);
    },
  );
  return ranges.sort((a, b) => a.start - b.start);
}

/** Finds the frame that covers an address. No other frame is kept, so a huge file needs no extra memory. */
export function findFrame(
  section: Buffer,
  sectionAddress: number,
  address: number,
): FrameDescription | undefined {
  let found: FrameDescription | undefined;
  const covers = (start: number, end: number): boolean => !found && address >= start && address < end;
  visitRanges(section, sectionAddress, covers, (range, { at, next, common }) => {
    const { codeAlignment, handlerTableEncoding: encoding } = common;
    const pointer = encoding === undefined ? 0 : new ByteCursor(section, at + 17).encoded(encoding);
    const base = (encoding ?? 0) & PCREL ? sectionAddress + at + 17 : 0;
    found = {
      ...range,
      codeAlignment,
      rules: Buffer.concat([common.rules, section.subarray(ownRulesAt(section, at), next)]),
      handlerTable: pointer === 0 ? undefined : base + pointer,
    };
  });
  return found;
}

export function rangeAt(ranges: readonly CodeRange[], address: number): CodeRange | undefined {
  const range = lastAtOrBefore(ranges, ({ start }) => start <= address);
  return range && address < range.end ? range : undefined;
}
