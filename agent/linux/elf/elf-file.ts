// Reads 64-bit little-endian ELF: https://man7.org/linux/man-pages/man5/elf.5.html
// The files come from containers and are untrusted, so every size is checked.
import type { FileHandle } from "node:fs/promises";
import { TraceError } from "../../../base/error.ts";

export const MAX_SECTION_BYTES = 64 * 1024 * 1024;
const HEADER_BYTES = 64;
const SECTION_HEADER_BYTES = 64;
const SEGMENT_HEADER_BYTES = 56;
const MAX_SECTION_NAME_BYTES = 64;
const PT_LOAD = 1;
const PT_TLS = 7;
const PF_X = 1;
const SHT_NOBITS = 8;
const MACHINES: Record<number, string> = { 62: "x64", 183: "arm64" };

export interface ByteSource {
  size: number;
  read(offset: number, length: number): Promise<Buffer>;
  /** Fills a buffer and gives the part that was filled, so that a long scan leaves no garbage. */
  readInto?(offset: number, into: Buffer): Promise<Buffer>;
}

export interface FilePart {
  offset: number;
  bytes: Buffer;
}

export interface Section {
  name: string;
  address: number;
  offset: number;
  size: number;
  link: number;
  executable: boolean;
}

interface Segment {
  type: number;
  executable: boolean;
  address: number;
  offset: number;
  size: number;
  memorySize: number;
  alignment: number;
}

export function malformedElf(explanation: string): TraceError {
  return new TraceError("malformed", `it is not valid ELF: ${explanation}`);
}

export function readAddress(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigUInt64LE(offset));
}

/** This is quicker than `readAddress`, for loops over large tables. */
export function viewAddress(view: DataView, offset: number): number {
  return view.getUint32(offset, true) + view.getUint32(offset + 4, true) * 2 ** 32;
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

function sourceOf(handle: FileHandle, size: number): ByteSource {
  return {
    size,
    async read(offset, length) {
      const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, offset);
      return buffer.subarray(0, bytesRead);
    },
  };
}

function parseSegment(entry: Buffer): Segment {
  return {
    type: entry.readUInt32LE(0),
    executable: (entry.readUInt32LE(4) & PF_X) > 0,
    offset: readAddress(entry, 8),
    address: readAddress(entry, 16),
    size: readAddress(entry, 32),
    memorySize: readAddress(entry, 40),
    alignment: readAddress(entry, 48) || 1,
  };
}

/** An ELF file's headers. It reads sections on demand, and converts between addresses and file offsets. */
export class ElfFile {
  /** The architecture, as Node names it. */
  readonly arch: string;
  readonly sections: readonly Section[];
  /** The parts of the file from which `sections` and the segments were read. */
  headers: readonly FilePart[];
  /** For sections that are too large to read whole. */
  readonly source: ByteSource;
  readonly #segments: readonly Segment[];
  readonly #contents = new Map<Section, Promise<Buffer>>();

  private constructor(
    source: ByteSource,
    arch: string,
    sections: Section[],
    segments: Segment[],
    headers: FilePart[],
  ) {
    this.headers = headers;
    this.source = source;
    this.arch = arch;
    this.sections = sections;
    this.#segments = segments;
  }

  static async open(file: ByteSource): Promise<ElfFile> {
    const headers: FilePart[] = [];
    const source: ByteSource = {
      size: file.size,
      async read(offset, length) {
        const bytes = await file.read(offset, length);
        headers.push({ offset, bytes });
        return bytes;
      },
    };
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
    return new ElfFile(file, arch, await readSections(source, header), segments.map(parseSegment), headers);
  }

  /**
   * Pass a `FileHandle` only for the user's own files. A container's file must come as a `ByteSource`, whose
   * reads have a deadline.
   */
  static async read(file: FileHandle | ByteSource): Promise<ElfFile> {
    return ElfFile.open("size" in file ? file : sourceOf(file, (await file.stat()).size));
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name && section.size > 0);
  }

  /** The section that is loaded at this address. */
  sectionAt(address: number): Section | undefined {
    return this.sections.find(
      (it) => it.address > 0 && address >= it.address && address < it.address + it.size,
    );
  }

  contents(section: Section): Promise<Buffer> {
    const contents =
      this.#contents.get(section) ??
      readRange(this.source, section.offset, section.size, `section ${section.name}`);
    this.#contents.set(section, contents);
    return contents;
  }

  /** Frees the cached sections and headers. Addresses can still be converted afterwards. */
  forgetContents(): void {
    this.#contents.clear();
    this.headers = [];
  }

  /** Converts the address of code to a file offset, which is what the kernel needs to attach a uprobe. */
  codeOffset(address: number): number {
    return this.#offsetOf(address, "code");
  }

  dataOffset(address: number): number {
    return this.#offsetOf(address, "data");
  }

  codeAt(address: number, length: number): Promise<Buffer> {
    return readRange(this.source, this.codeOffset(address), length, "code");
  }

  dataAt(address: number, length: number): Promise<Buffer> {
    return readRange(this.source, this.dataOffset(address), length, "data");
  }

  /** The reverse of `codeOffset`. */
  addressAt(offset: number): number | undefined {
    const segment = this.#segments.find(
      (it) => it.type === PT_LOAD && offset >= it.offset && offset < it.offset + it.size,
    );
    return segment && offset - segment.offset + segment.address;
  }

  /** What the loader added to the file's addresses, given one of the file's executable mappings in a process. */
  biasOf({ start, fileOffset }: { start: number; fileOffset: number }): number | undefined {
    const segment = this.#segments.find(
      (it) => it.type === PT_LOAD && it.executable && fileOffset < it.offset + it.size,
    );
    return segment && start - fileOffset - (segment.address - segment.offset);
  }

  /** How far below the thread pointer an x86-64 executable's thread-local variables start. */
  get threadLocalBytes(): number | undefined {
    const segment = this.#segments.find(({ type }) => type === PT_TLS);
    return segment && Math.ceil(segment.memorySize / segment.alignment) * segment.alignment;
  }

  #offsetOf(address: number, kind: "code" | "data"): number {
    const segment = this.#segments.find(
      (it) => it.type === PT_LOAD && address >= it.address && address < it.address + it.size,
    );
    if (!segment || (kind === "code" && !segment.executable)) {
      throw malformedElf(`address 0x${address.toString(16)} is in no ${kind} segment`);
    }
    return address - segment.address + segment.offset;
  }
}
