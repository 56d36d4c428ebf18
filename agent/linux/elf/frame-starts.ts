// Finds where a function starts in a stripped file, from the sorted index that .eh_frame_hdr keeps of .eh_frame:
// https://refspecs.linuxfoundation.org/LSB_5.0.0/LSB-Core-generic/LSB-Core-generic/ehframechpt.html
import type { ByteSource, ElfFile, Section } from "./elf-file.ts";
import { readPart } from "./section-pieces.ts";

/** The version, and the encodings that every linker uses for the pointer, the count and the rows. */
const HEADER_START = Buffer.of(1, 0x1b, 0x03, 0x3b);
const HEADER_BYTES = 12;
/** A row holds the distances from the section to a function, and to its entry in .eh_frame. */
const ROW_BYTES = 8;
/** The search reads single rows until the rest fit in one read of this many. */
const ROWS_PER_READ = 2048;
const RANGE_LENGTH_OFFSET = 12;

async function lastRowAtOrBefore(
  source: ByteSource,
  index: Section,
  rowCount: number,
  distance: number,
): Promise<Buffer | undefined> {
  const read = (first: number, count: number): Promise<Buffer> =>
    readPart(source, index, HEADER_BYTES + first * ROW_BYTES, count * ROW_BYTES);
  let [low, high] = [0, rowCount];
  while (high - low > ROWS_PER_READ) {
    const middle = Math.floor((low + high) / 2);
    if ((await read(middle, 1)).readInt32LE() <= distance) low = middle;
    else high = middle;
  }
  const rows = await read(low, high - low);
  for (let at = rows.length - ROW_BYTES; at >= 0; at -= ROW_BYTES)
    if (rows.readInt32LE(at) <= distance) return rows.subarray(at);
  return undefined;
}

/** Gives the start of the range of code that holds an address, if the file describes one. */
export async function frameStart(
  elf: ElfFile,
  source: ByteSource,
  address: number,
): Promise<number | undefined> {
  const [index, frames] = [elf.section(".eh_frame_hdr"), elf.section(".eh_frame")];
  if (!index || !frames) return undefined;
  const header = await readPart(source, index, 0, HEADER_BYTES);
  if (header.length < HEADER_BYTES || !header.subarray(0, 4).equals(HEADER_START)) return undefined;
  const rowCount = Math.min(header.readUInt32LE(8), Math.floor((index.size - HEADER_BYTES) / ROW_BYTES));
  const row = await lastRowAtOrBefore(source, index, rowCount, address - index.address);
  if (!row) return undefined;
  const start = index.address + row.readInt32LE(0);
  const entryAt = index.address + row.readInt32LE(4) - frames.address;
  const length = await readPart(source, frames, entryAt + RANGE_LENGTH_OFFSET, 4);
  return length.length === 4 && address < start + length.readUInt32LE() ? start : undefined;
}
