// Reads the sections of a file's debugging information, and limits the work that they can cause.
// Source: "Section Compression" in https://www.sco.com/developers/gabi/latest/ch4.sheader.html
import { promisify } from "node:util";
import { inflate, zstdDecompress } from "node:zlib";
import { TraceError } from "../../../base/error.ts";
import { type ByteSource, type ElfFile, malformedElf, readAddress, type Section } from "../elf/elf-file.ts";

const NAMES = ["info", "abbrev", "str", "str_offsets", "addr", "ranges", "rnglists"] as const;
export type SectionName = (typeof NAMES)[number];

const MAX_INFO_BYTES = 64 * 1024 * 1024;
const SECTION_HEADERS = { offsetAt: 40, flags: 8, bytes: 64 };
const SHF_COMPRESSED = 0x800;
const COMPRESSION_HEADER = { type: 0, size: 8, bytes: 24 };
const DECOMPRESSORS = [undefined, promisify(inflate), promisify(zstdDecompress)];

/** A step is about the work of decoding one attribute. The largest file that we accept takes half of `first`. */
const STEPS = { first: 100_000_000, eachSearch: 50_000, eachRead: 50, betweenPauses: 200_000 };
const BYTES_PER_STEP = 16;

/** What the caller lends to one search. */
export interface Means {
  /** It should have a cache, since most reads are small. */
  source: ByteSource;
  /** Lets other work on the main thread run. */
  pause: () => Promise<void>;
  /** Asks to keep this many more bytes in memory. It throws if there is no room. */
  reserve: (bytes: number) => void;
}

async function isCompressed(elf: ElfFile, section: Section, { source }: Means): Promise<boolean> {
  const headers = readAddress(await source.read(SECTION_HEADERS.offsetAt, 8), 0);
  const header = headers + SECTION_HEADERS.bytes * elf.sections.indexOf(section);
  return ((await source.read(header + SECTION_HEADERS.flags, 4)).readUInt32LE(0) & SHF_COMPRESSED) > 0;
}

/** A compressed section cannot be read in parts, so it is kept whole. */
async function decompressed({ offset, size }: Section, { source, reserve }: Means): Promise<Buffer> {
  const header = await source.read(offset, COMPRESSION_HEADER.bytes);
  const decompress = DECOMPRESSORS[header.readUInt32LE(COMPRESSION_HEADER.type)];
  if (!decompress) throw malformedElf("its debugging information is compressed in an unknown way");
  const length = readAddress(header, COMPRESSION_HEADER.size);
  reserve(Math.max(length, size));
  const bytes = await source.read(offset + header.length, Math.max(0, size - header.length));
  // With one chunk that is large enough, Node has no pieces to join.
  return decompress(bytes, { maxOutputLength: length + 1, chunkSize: length + 64 });
}

export class DebugSections {
  readonly #sections = new Map<SectionName, Section | Buffer>();
  #stepsLeft = STEPS.first;

  /** Gives undefined if the file has no debugging information, or too much. */
  static async of(elf: ElfFile, means: Means): Promise<DebugSections | undefined> {
    const info = elf.section(".debug_info");
    if (!info || info.size > MAX_INFO_BYTES) return undefined;
    const sections = new DebugSections();
    for (const name of NAMES) {
      const section = elf.section(`.debug_${name}`);
      if (!section) continue;
      const isPacked = await isCompressed(elf, section, means);
      sections.#sections.set(name, isPacked ? await decompressed(section, means) : section);
    }
    return sections;
  }

  /** Starts one search. A file earns steps with each, so that a hostile one cannot keep the agent busy. */
  reader(means: Means): DebugReader {
    this.#stepsLeft = Math.min(STEPS.first, Math.max(0, this.#stepsLeft) + STEPS.eachSearch);
    let sincePause = 0;
    const spend = (steps: number): Promise<void> | undefined => {
      this.#stepsLeft -= steps;
      if (this.#stepsLeft < 0)
        throw new TraceError("unsupported", "its debugging information takes too long to read");
      sincePause += steps;
      if (sincePause < STEPS.betweenPauses) return undefined;
      sincePause = 0;
      return means.pause();
    };
    const read = async (name: SectionName, at: number, length: number): Promise<Buffer> => {
      const section = this.#sections.get(name) ?? Buffer.alloc(0);
      const size = Buffer.isBuffer(section) ? section.length : section.size;
      const wanted = Math.max(0, Math.min(length, size - at));
      await spend(STEPS.eachRead + wanted / BYTES_PER_STEP);
      if (Buffer.isBuffer(section)) return section.subarray(at, at + wanted);
      return wanted > 0 ? means.source.read(section.offset + at, wanted) : Buffer.alloc(0);
    };
    return { read, spend, reserve: means.reserve };
  }
}

export interface DebugReader extends Pick<Means, "reserve"> {
  /** Gives fewer bytes if the section ends first. */
  read(name: SectionName, at: number, length: number): Promise<Buffer>;
  /** Gives a promise if it is time for a pause, and throws if the file has used up its steps. */
  spend(steps: number): Promise<void> | undefined;
}

/** Parses something whose length nothing tells. It reads more each time that the parser runs off the end. */
export async function parseAt<Result>(
  reader: DebugReader,
  [name, at]: [SectionName, number],
  { first, most }: { first: number; most: number },
  parse: (bytes: Buffer) => Result,
): Promise<Result> {
  for (let length = first; ; length *= 8) {
    const bytes = await reader.read(name, at, Math.min(length, most));
    await reader.spend(bytes.length / 2);
    try {
      return parse(bytes);
    } catch (error) {
      if (!(error instanceof RangeError) || bytes.length < length || length >= most) throw error;
    }
  }
}
