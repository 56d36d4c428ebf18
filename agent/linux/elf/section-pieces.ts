// Reads parts of a section, so that the memory needed does not depend on the size that a file claims for it.
import { type ByteSource, malformedElf, type Section } from "./elf-file.ts";

/** This fits in one request to a file helper, and holds a whole number of symbols or relocations. */
export const PIECE_BYTES = 24 * 32 * 1024;

type Extent = Pick<Section, "name" | "offset" | "size">;

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function checkExtent(source: ByteSource, { name, offset, size }: Extent): void {
  if (offset + size > source.size) throw malformedElf(`section ${name} lies past the end of the file`);
}

/** Gives fewer bytes than were asked for if the section ends first. */
export async function readPart(
  source: ByteSource,
  section: Extent,
  at: number,
  length: number,
  into?: Buffer,
): Promise<Buffer> {
  checkExtent(source, section);
  const wanted = Math.min(length, section.size - at);
  if (at < 0 || wanted <= 0) return Buffer.alloc(0);
  const bytes = await (into && source.readInto
    ? source.readInto(section.offset + at, into.subarray(0, wanted))
    : source.read(section.offset + at, wanted));
  if (bytes.length < wanted) throw malformedElf(`section ${section.name} is cut short`);
  return bytes;
}

/** Each piece is overwritten by the next. With `overlap`, it also holds that many bytes of the next. */
export async function* piecesOf(
  source: ByteSource,
  section: Extent,
  overlap = 0,
): AsyncGenerator<{ at: number; bytes: Buffer }> {
  const buffer = Buffer.allocUnsafe(Math.min(section.size, PIECE_BYTES + overlap));
  for (let at = 0; at < section.size; at += PIECE_BYTES)
    yield { at, bytes: await readPart(source, section, at, buffer.length, buffer) };
}
