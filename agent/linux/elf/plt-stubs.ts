// Tells which function a stub of the procedure linkage table jumps to. No symbol covers such a stub.
import { type ByteSource, type ElfFile, type Section, stringAt, viewAddress } from "./elf-file.ts";
import { MAX_FUNCTION_NAME_BYTES } from "./function-table.ts";
import { PIECE_BYTES, readPart, viewOf } from "./section-pieces.ts";
import { ENTRY_BYTES, symbolSections } from "./symbol-entries.ts";

const STUB_SECTIONS = new Set([".plt", ".plt.sec", ".plt.got", ".iplt"]);
const STUB_BYTES = 16;
const RELOCATION_BYTES = 24;
/** `jmp *slot(%rip)`, which may follow `endbr64` and `bnd`. */
const X86_JUMP = /^(?:f30f1efa)?(?:f2)?ff25/;

export interface Stub {
  address: number;
  /** The function's name, or else the address of the resolver that picks it in this file. */
  target: string | number;
}

interface Jump {
  address: number;
  slot: number;
}

async function x86Jump(source: ByteSource, section: Section, address: number): Promise<Jump | undefined> {
  // Some stubs are half as long as the rest.
  for (const size of [STUB_BYTES / 2, STUB_BYTES]) {
    const start = address - ((address - section.address) % size);
    const code = await readPart(source, section, start - section.address, STUB_BYTES);
    const at = (X86_JUMP.exec(code.toString("hex"))?.[0].length ?? 0) / 2;
    if (at > 0 && at + 4 <= code.length)
      return { address: start, slot: start + at + 4 + code.readInt32LE(at) };
  }
  return undefined;
}

/** A stub starts with `adrp x16, page` and `ldr x17, [x16, offset]`. */
async function arm64Jump(source: ByteSource, section: Section, address: number): Promise<Jump | undefined> {
  const from = Math.max(section.address, address - (address % 4) - STUB_BYTES);
  const code = await readPart(source, section, from - section.address, address - from + 8);
  for (let at = code.length - (code.length % 4) - 8; at >= 0; at -= 4) {
    const [adrp, ldr] = [code.readUInt32LE(at), code.readUInt32LE(at + 4)];
    if ((adrp & 0x9f00001f) >>> 0 !== 0x90000010 || (ldr & 0xffc003ff) >>> 0 !== 0xf9400211) continue;
    const pages = (((adrp << 8) >> 13) << 2) | ((adrp >>> 29) & 3);
    const start = from + at;
    return { address: start, slot: start - (start % 4096) + pages * 4096 + ((ldr >>> 10) & 0xfff) * 8 };
  }
  return undefined;
}

async function relocationOf(elf: ElfFile, source: ByteSource, slot: number): Promise<DataView | undefined> {
  for (const section of [elf.section(".rela.plt"), elf.section(".rela.dyn")]) {
    if (!section) continue;
    // Linkers put the relocations that name a symbol last.
    const view = viewOf(
      await readPart(source, section, Math.max(0, section.size - PIECE_BYTES), PIECE_BYTES),
    );
    for (let at = 0; at + RELOCATION_BYTES <= view.byteLength; at += RELOCATION_BYTES)
      if (viewAddress(view, at) === slot) return new DataView(view.buffer, view.byteOffset + at);
  }
  return undefined;
}

export async function stubAt(elf: ElfFile, source: ByteSource, address: number): Promise<Stub | undefined> {
  const section = elf.sectionAt(address);
  if (!section || !STUB_SECTIONS.has(section.name)) return undefined;
  const jump = await (elf.arch === "x64" ? x86Jump : arm64Jump)(source, section, address);
  const relocation = jump && (await relocationOf(elf, source, jump.slot));
  if (!jump || !relocation) return undefined;
  const index = relocation.getUint32(12, true);
  if (index === 0) return { address: jump.address, target: viewAddress(relocation, 16) };
  const table = symbolSections(elf, ".dynsym");
  const entry = table && (await readPart(source, table.entries, index * ENTRY_BYTES, ENTRY_BYTES));
  if (!table || entry?.length !== ENTRY_BYTES) return undefined;
  const name = await readPart(source, table.names, entry.readUInt32LE(), MAX_FUNCTION_NAME_BYTES);
  return { address: jump.address, target: stringAt(name, 0, MAX_FUNCTION_NAME_BYTES) };
}
