// Drops the DWARF data from an object that clang has just written, since the agent needs only BTF. llvm-strip could do
// this, but a package's digest would then depend on whether that is installed.

const FILE_HEADER_BYTES = 64;
const SECTION_HEADER_BYTES = 64;
const ALIGNMENT = 8;
const SHT_NOBITS = 8;
/** Where fields lie in the headers of a 64-bit ELF file. */
const FILE = { sectionTable: 40, sectionCount: 60, namesSection: 62 };
const SECTION = { name: 0, type: 4, offset: 24, size: 32 };

/** The DWARF sections stay in the table, empty, so that no section or symbol needs a new number. */
export function stripDwarf(object: Buffer): Buffer {
  const tableAt = Number(object.readBigUInt64LE(FILE.sectionTable));
  const sections = Array.from({ length: object.readUInt16LE(FILE.sectionCount) }, (_, index) => {
    const at = tableAt + index * SECTION_HEADER_BYTES;
    const header = Buffer.from(object.subarray(at, at + SECTION_HEADER_BYTES));
    const start = Number(header.readBigUInt64LE(SECTION.offset));
    return { header, content: object.subarray(start, start + Number(header.readBigUInt64LE(SECTION.size))) };
  });
  const names = sections[object.readUInt16LE(FILE.namesSection)]?.content.toString("latin1") ?? "";
  const fileHeader = Buffer.from(object.subarray(0, FILE_HEADER_BYTES));
  const parts: Buffer[] = [fileHeader];
  let size = FILE_HEADER_BYTES;
  for (const { header, content } of sections.slice(1)) {
    header.writeBigUInt64LE(BigInt(size), SECTION.offset);
    if (/^(?:\.rela?)?\.debug_/.test(names.slice(header.readUInt32LE(SECTION.name)))) {
      header.writeBigUInt64LE(0n, SECTION.size);
    } else if (header.readUInt32LE(SECTION.type) !== SHT_NOBITS) {
      const padding = Buffer.alloc((ALIGNMENT - (content.length % ALIGNMENT)) % ALIGNMENT);
      parts.push(content, padding);
      size += content.length + padding.length;
    }
  }
  fileHeader.writeBigUInt64LE(BigInt(size), FILE.sectionTable);
  return Buffer.concat([...parts, ...sections.map(({ header }) => header)]);
}
