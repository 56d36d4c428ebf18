// Function bounds from .eh_frame, which survives stripping (Linux Standard Base, "Exception Frames").
import { lastAtOrBefore } from "../../base/search.ts";
import { malformedElf } from "./elf-file.ts";

/** The only pointer encoding that compilers use for x86-64 code: 32 bits, relative to itself. */
const PCREL_SDATA4 = 0x1b;
/** DW_CFA_def_cfa rsp+8, then DW_CFA_offset rip: the state right after a call. */
const STATE_AFTER_CALL = Buffer.of(0x0c, 0x07, 0x08, 0x90, 0x01);

export interface CodeRange {
  start: number;
  end: number;
  /** The return address is on top of the stack at `start`. A split-off cold part fails this. */
  startsLikeCall: boolean;
}

class Cursor {
  readonly #bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  byte(): number {
    return this.#bytes.readUInt8(this.at++);
  }

  leb128(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  text(): string {
    const start = this.at;
    while (this.byte() !== 0 && this.at - start < 16);
    return this.#bytes.toString("latin1", start, this.at - 1);
  }
}

/** Whether a common entry starts its functions as a call does, or undefined if we cannot read it. */
function readCommonEntry(entry: Buffer): boolean | undefined {
  const cursor = new Cursor(entry, 9);
  const augmentation = cursor.text();
  if (!/^z[PL]*R$/.test(augmentation)) return undefined;
  // Code alignment, data alignment and the return address's register.
  for (let skipped = 0; skipped < 3; skipped++) cursor.leb128();
  const dataBytes = cursor.leb128();
  const instructions = entry.subarray(cursor.at + dataBytes);
  if (entry[cursor.at + dataBytes - 1] !== PCREL_SDATA4) return undefined;
  const rest = instructions.subarray(STATE_AFTER_CALL.length);
  return (
    instructions.subarray(0, STATE_AFTER_CALL.length).equals(STATE_AFTER_CALL) &&
    rest.every((byte) => byte === 0)
  );
}

/** Whether the first address keeps the common entry's state: nothing comes before the first advance. */
function keepsInitialState(section: Buffer, start: number, end: number): boolean {
  // After the bounds comes the length of any extra data, which is far below 128.
  let at = start + 17 + (section[start + 16] ?? 0);
  while (at < end && section[at] === 0) at++;
  const first = section[at] ?? 0;
  return at >= end || (first > 0x40 && first < 0x80) || (first >= 2 && first <= 4);
}

/** The code ranges of an x86-64 file, in order of address. */
export function parseEhFrame(section: Buffer, sectionAddress: number): CodeRange[] {
  const commonEntries = new Map<number, boolean | undefined>();
  const view = new DataView(section.buffer, section.byteOffset, section.length);
  const ranges: CodeRange[] = [];
  try {
    for (let at = 0; at + 4 <= section.length && view.getUint32(at, true) > 0; ) {
      const next = at + 4 + view.getUint32(at, true);
      const distance = view.getUint32(at + 4, true);
      if (distance === 0) commonEntries.set(at, readCommonEntry(section.subarray(at, next)));
      const likeCall = distance === 0 ? undefined : commonEntries.get(at + 4 - distance);
      if (likeCall !== undefined) {
        const start = sectionAddress + at + 8 + view.getInt32(at + 8, true);
        const end = start + view.getUint32(at + 12, true);
        ranges.push({ start, end, startsLikeCall: likeCall && keepsInitialState(section, at, next) });
      }
      at = next;
    }
  } catch (error) {
    throw error instanceof RangeError ? malformedElf(".eh_frame is cut short") : error;
  }
  return ranges.sort((a, b) => a.start - b.start);
}

export function rangeAt(ranges: readonly CodeRange[], address: number): CodeRange | undefined {
  const range = lastAtOrBefore(ranges, ({ start }) => start <= address);
  return range && address < range.end ? range : undefined;
}
