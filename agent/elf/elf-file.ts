// Reads 64-bit little-endian ELF. The files come from containers, so every size is checked.
import { TraceError } from "../../base/error.ts";

export const MAX_SECTION_BYTES = 64 * 1024 * 1024;
const HEADER_BYTES = 64;
const SECTION_HEADER_BYTES = 64;
const SEGMENT_HEADER_BYTES = 56;
const MAX_SECTION_NAME_BYTES = 64;
const PT_LOAD = 1;
const PF_X = 1;
const SHT_NOBITS = 8;
const MACHINES: Record<number, string> = { 62: "x64", 183: "arm64" };

export interface ByteSource {
  size: number;
  read(offset: number, length: number): Promise<Buffer>;
}

export interface Section {
  name: string;
  address: number;
  offset: number;
  size: number;
  link: number;
  executable: boolean;
}

interface CodeSegment {
  address: number;
  offset: number;
  size: number;
}

export function malformedElf(reason: string): TraceError {
  return new TraceError("malformed", `it is not valid ELF: ${reason}`);
}

export function readAddress(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigUInt64LE(offset));
}

export function stringAt(table: Buffer, offset: number, maxBytes: number): string {
  const text = table.subarray(offset, offset + maxBytes);
  const end = text.indexOf(0);
  return text.toString("utf8", 0, end < 0 ? text.length : end);
}

async function readRange(source: ByteSource, offset: number, length: number, what: string): Promise<Buffer> {
  if (offset + length > source.size) throw malformedElf(`${what} lies past the end of the file`);
  if (length > MAX_SECTION_BYTES) throw new TraceError("unsupported", `its ${what} is larger than 64 MiB`);
  const bytes = await source.read(offset, length);
  if (bytes.length < length) throw malformedElf(`${what} is cut short`);
  return bytes;
}

async function readTable(
  source: ByteSource,
  offset: number,
  count: number,
  entryBytes: number,
): Promise<Buffer[]> {
  const table = await readRange(source, offset, count * entryBytes, "a header table");
  return Array.from({ length: count }, (_, index) =>
    table.subarray(index * entryBytes, (index + 1) * entryBytes),
  );
}

async function readSections(source: ByteSource, header: Buffer): Promise<Section[]> {
  const entries = await readTable(
    source,
    readAddress(header, 40),
    header.readUInt16LE(60),
    SECTION_HEADER_BYTES,
  );
  const namesEntry = entries[header.readUInt16LE(62)];
  if (!namesEntry) return [];
  const names = await readRange(
    source,
    readAddress(namesEntry, 24),
    readAddress(namesEntry, 32),
    "section names",
  );
  return entries.map((entry) => ({
    name: stringAt(names, entry.readUInt32LE(0), MAX_SECTION_NAME_BYTES),
    address: readAddress(entry, 16),
    offset: readAddress(entry, 24),
    size: entry.readUInt32LE(4) === SHT_NOBITS ? 0 : readAddress(entry, 32),
    link: entry.readUInt32LE(40),
    executable: (entry.readUInt32LE(8) & 4) > 0,
  }));
}

export class ElfFile {
  /** The architecture, as Node names it. */
  readonly arch: string;
  readonly sections: readonly Section[];
  readonly #code: readonly CodeSegment[];
  readonly #source: ByteSource;
  readonly #contents = new Map<Section, Promise<Buffer>>();

  private constructor(source: ByteSource, arch: string, sections: Section[], code: CodeSegment[]) {
    this.#source = source;
    this.arch = arch;
    this.sections = sections;
    this.#code = code;
  }

  static async open(source: ByteSource): Promise<ElfFile> {
    const header = await readRange(source, 0, HEADER_BYTES, "the header");
    if (header.toString("latin1", 0, 4) !== "\x7fELF") throw malformedElf("the magic number is missing");
    const arch = MACHINES[header.readUInt16LE(18)];
    if (header[4] !== 2 || header[5] !== 1 || !arch) {
      throw new TraceError("unsupported", "only 64-bit x86 and arm programs can be probed");
    }
    const segments = await readTable(
      source,
      readAddress(header, 32),
      header.readUInt16LE(56),
      SEGMENT_HEADER_BYTES,
    );
    const code = segments
      .filter((entry) => entry.readUInt32LE(0) === PT_LOAD && entry.readUInt32LE(4) & PF_X)
      .map((entry) => ({
        offset: readAddress(entry, 8),
        address: readAddress(entry, 16),
        size: readAddress(entry, 32),
      }));
    return new ElfFile(source, arch, await readSections(source, header), code);
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name && section.size > 0);
  }

  contents(section: Section): Promise<Buffer> {
    const contents =
      this.#contents.get(section) ??
      readRange(this.#source, section.offset, section.size, `section ${section.name}`);
    this.#contents.set(section, contents);
    return contents;
  }

  /** Where the code at an address lies in the file, which is how uprobes are placed. */
  codeOffset(address: number): number {
    const segment = this.#code.find((code) => address >= code.address && address < code.address + code.size);
    if (!segment) throw malformedElf(`address 0x${address.toString(16)} is in no code segment`);
    return address - segment.address + segment.offset;
  }
}
