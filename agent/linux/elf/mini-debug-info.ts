// Unpacks .gnu_debugdata, a small ELF file of symbols that Fedora and its relatives keep inside a stripped one:
// https://sourceware.org/gdb/current/onlinedocs/gdb.html/MiniDebugInfo.html
import { TraceError } from "../../../base/error.ts";
import { type ByteSource, ElfFile, malformedElf, type Section } from "./elf-file.ts";
import { checkExtent, readPart } from "./section-pieces.ts";

const MAX_PACKED_BYTES = 8 * 1024 * 1024;
const MAX_UNPACKED_BYTES = 32 * 1024 * 1024;

async function unpack(packed: Buffer, pause: () => Promise<void>): Promise<Buffer | undefined> {
  const { XzReadableStream } = (await import("xz-decompress")).default;
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of new XzReadableStream(ReadableStream.from([packed]))) {
    size += piece.length;
    if (size > MAX_UNPACKED_BYTES) return undefined;
    pieces.push(piece);
    await pause();
  }
  return Buffer.concat(pieces);
}

export function bytesAsSource(bytes: Buffer): ByteSource {
  return { size: bytes.length, read: async (offset, length) => bytes.subarray(offset, offset + length) };
}

/** Unpacking can take a second, so it calls `pause` now and then to let other work run. */
export async function openMiniDebugInfo(
  source: ByteSource,
  section: Section,
  pause: () => Promise<void>,
): Promise<ElfFile> {
  checkExtent(source, section);
  if (section.size > MAX_PACKED_BYTES)
    throw new TraceError("unsupported", "its .gnu_debugdata is larger than 8 MiB");
  const bytes = await unpack(await readPart(source, section, 0, section.size), pause).catch(() => {
    throw malformedElf("its .gnu_debugdata cannot be unpacked");
  });
  if (!bytes) throw new TraceError("unsupported", "its .gnu_debugdata unpacks to more than 32 MiB");
  return ElfFile.open(bytesAsSource(bytes));
}
