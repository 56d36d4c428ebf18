// Decides whether a file that a process maps is one of a gadget's targets.
import { hasCode } from "../../base/error.ts";
import type { Target } from "../../catalogue/manifest.ts";
import { type ElfFile, MAX_SECTION_BYTES } from "../linux/elf/elf-file.ts";
import { findFunction } from "../linux/elf/symbols.ts";
import { READERS } from "../runtimes/known-readers.ts";

async function hasAny(elf: ElfFile, names: string[], table: ".dynsym" | ".symtab"): Promise<boolean> {
  for (const name of names) {
    if ((await findFunction(elf, name, [table])).length > 0) return true;
  }
  return false;
}

/** A table that is too large to read says nothing, and the file may yet be known by its texts. */
async function hasAnyInside(elf: ElfFile, names: string[]): Promise<boolean> {
  try {
    return await hasAny(elf, names, ".symtab");
  } catch (error) {
    if (hasCode(error, "unsupported")) return false;
    throw error;
  }
}

async function mentionsAny(elf: ElfFile, texts: string[]): Promise<boolean> {
  const section = elf.section(".rodata");
  if (!section || section.size > MAX_SECTION_BYTES || texts.length === 0) return false;
  const constants = await elf.contents(section);
  return texts.some((text) => constants.includes(text));
}

/** Whether the file is the target itself, and not, say, a launcher that loads it. */
export async function isTarget(elf: ElfFile, target: Target, matchedByName: boolean): Promise<boolean> {
  const { defines = [], contains = [], mentions = [], reader } = target;
  if (reader && !(await READERS[reader].recognises(elf))) return false;
  const names = [...defines, ...contains];
  if (names.length === 0 || (await hasAny(elf, names, ".dynsym"))) return true;
  if ((await hasAnyInside(elf, contains)) || (await mentionsAny(elf, mentions))) return true;
  // A statically linked program exports no functions, so only its file name can identify it.
  return matchedByName && !elf.section(".interp") && !elf.section(".dynstr");
}
