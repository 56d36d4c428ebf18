// Lists what an object's CO-RE relocations ask of the kernel's types.
// Source: https://docs.kernel.org/bpf/llvm_reloc.html#btf-co-re-relocations
import { RawBtf } from "./raw-btf.ts";

export interface CoreRelocations {
  /** The object's own types, which describe what it expects of the kernel's. */
  local: RawBtf;
  /** For each of those types at which a relocation starts, the kinds of those relocations. */
  kindsByRoot: Map<number, Set<number>>;
}

/** Offsets in a 64-bit ELF file's header, and in a section's. */
const FILE = { sections: 0x28, sectionBytes: 0x3a, sectionCount: 0x3c, namesIndex: 0x3e };
const SECTION = { name: 0, offset: 0x18, size: 0x20 };
const EXTENSION = { headerBytes: 4, coreOffset: 24, coreBytes: 28, end: 32 };
const RELOCATION = { root: 4, kind: 12, bytes: 16 };

function sectionOf(image: Buffer, name: string): Buffer | undefined {
  const long = (at: number): number => Number(image.readBigUInt64LE(at));
  const headerOf = (index: number): number =>
    long(FILE.sections) + index * image.readUInt16LE(FILE.sectionBytes);
  const contents = (header: number): Buffer =>
    image.subarray(long(header + SECTION.offset)).subarray(0, long(header + SECTION.size));
  const names = contents(headerOf(image.readUInt16LE(FILE.namesIndex)));
  for (let index = image.readUInt16LE(FILE.sectionCount) - 1; index > 0; index--) {
    const start = image.readUInt32LE(headerOf(index) + SECTION.name);
    if (names.toString("latin1", start, start + name.length + 1) === `${name}\0`)
      return contents(headerOf(index));
  }
  return undefined;
}

/** Undefined if the object has none. Throws if the object is malformed. */
export function readCoreRelocations(image: Buffer): CoreRelocations | undefined {
  const [types, extension] = [sectionOf(image, ".BTF"), sectionOf(image, ".BTF.ext")];
  if (!types || !extension) return undefined;
  const headerBytes = extension.readUInt32LE(EXTENSION.headerBytes);
  if (headerBytes < EXTENSION.end) return undefined;
  const table = extension
    .subarray(headerBytes + extension.readUInt32LE(EXTENSION.coreOffset))
    .subarray(0, extension.readUInt32LE(EXTENSION.coreBytes));
  const recordBytes = table.length > 0 ? table.readUInt32LE(0) : 0;
  if (recordBytes < RELOCATION.bytes) return undefined;

  const kindsByRoot = new Map<number, Set<number>>();
  // Each program section has its name, its number of records, and then the records.
  for (let at = 4; at < table.length; ) {
    const end = at + 8 + table.readUInt32LE(at + 4) * recordBytes;
    for (at += 8; at < end; at += recordBytes) {
      const root = table.readUInt32LE(at + RELOCATION.root);
      kindsByRoot.set(
        root,
        (kindsByRoot.get(root) ?? new Set<number>()).add(table.readUInt32LE(at + RELOCATION.kind)),
      );
    }
  }
  return { local: new RawBtf(types), kindsByRoot };
}
