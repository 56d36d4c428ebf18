// Reads what ties a program to the separate file that holds its symbols:
// https://sourceware.org/gdb/current/onlinedocs/gdb.html/Separate-Debug-Files.html
import { crc32 } from "node:zlib";
import { TraceError } from "../../../base/error.ts";
import { type ByteSource, type ElfFile, stringAt } from "./elf-file.ts";
import { piecesOf, readPart } from "./section-pieces.ts";

/** A note's three numbers, and then "GNU". */
const NOTE_HEADER_BYTES = 16;
const MAX_BUILD_ID_BYTES = 64;
const MAX_FILE_NAME_BYTES = 256;
const MAX_CHECKED_BYTES = 2 * 1024 ** 3;

export interface DebugLinks {
  /** In hexadecimal. */
  buildId: string | undefined;
  /** The debug file's name, and the CRC-32 of its contents. */
  link: { name: string; crc: number } | undefined;
}

export async function readBuildId(elf: ElfFile): Promise<string | undefined> {
  const section = elf.section(".note.gnu.build-id");
  const note = section && (await readPart(elf.source, section, 0, NOTE_HEADER_BYTES + MAX_BUILD_ID_BYTES));
  if (!note || note.length <= NOTE_HEADER_BYTES) return undefined;
  return note.toString("hex", NOTE_HEADER_BYTES, NOTE_HEADER_BYTES + note.readUInt32LE(4)) || undefined;
}

async function readLink(elf: ElfFile): Promise<DebugLinks["link"]> {
  const section = elf.section(".gnu_debuglink");
  if (!section) return undefined;
  const bytes = await readPart(elf.source, section, 0, MAX_FILE_NAME_BYTES + 4);
  const crcAt = (bytes.indexOf(0) + 4) & ~3;
  const name = stringAt(bytes, 0, MAX_FILE_NAME_BYTES);
  if (!name || name.includes("/") || crcAt === 0 || crcAt + 4 > bytes.length) return undefined;
  return { name, crc: bytes.readUInt32LE(crcAt) };
}

export async function readDebugLinks(elf: ElfFile): Promise<DebugLinks> {
  return { buildId: await readBuildId(elf), link: await readLink(elf) };
}

async function checksumOf(source: ByteSource): Promise<number> {
  if (source.size > MAX_CHECKED_BYTES)
    throw new TraceError("unsupported", "it has no build id, and is larger than the 2 GiB that are checked");
  let crc = 0;
  for await (const { bytes } of piecesOf(source, { name: "contents", offset: 0, size: source.size }))
    crc = crc32(bytes, crc);
  return crc;
}

/** Whether a debug file comes from the same build as the program that has these links. */
export async function isDebugFileOf({ buildId, link }: DebugLinks, candidate: ElfFile): Promise<boolean> {
  const ownId = buildId && (await readBuildId(candidate));
  if (ownId) return ownId === buildId;
  return link !== undefined && (await checksumOf(candidate.source)) === link.crc;
}
