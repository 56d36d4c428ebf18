import { hasCode, messageOf } from "../../base/error.ts";
import { type DebugLinks, readDebugLinks } from "../linux/elf/debug-links.ts";
import { type ByteSource, ElfFile } from "../linux/elf/elf-file.ts";
import { FunctionTable } from "../linux/elf/function-table.ts";
import { openMiniDebugInfo } from "../linux/elf/mini-debug-info.ts";
import { symbolSections, type Table } from "../linux/elf/symbol-entries.ts";
import { FunctionNamer } from "./function-names.ts";

/** About what a section's header costs in memory. */
const BYTES_PER_SECTION = 200;
const TOO_MANY = "it has more than the 4 million functions, or 16 million symbols, that are read";

/** What one file says of its own functions. It holds nothing from any other file, so containers can share it. */
export interface SymbolTable {
  /** Use this only for its headers. Its `source` may belong to another trace, and may be closed. */
  elf: ElfFile;
  /** The functions in `.symtab`. A stripped file has none. */
  all: FunctionTable | undefined;
  /** The functions in `.dynsym` and `.gnu_debugdata`, which survive stripping. */
  some: FunctionTable[];
  links: DebugLinks | undefined;
  namer: FunctionNamer;
  /** Why some of the symbols could not be read. */
  problem: string | undefined;
  /** An estimate of the table's size in memory. */
  bytes: number;
}

/** Gives undefined for a file that is not ELF, as a process may map any file as code. */
export async function readSymbolTable(
  source: ByteSource,
  pause: () => Promise<void> = async () => undefined,
): Promise<SymbolTable | undefined> {
  if ((await source.read(0, 4)).toString("latin1") !== "\x7fELF") return undefined;
  const elf = await ElfFile.open(source);
  elf.forgetContents();
  let problem: string | undefined;
  // One damaged part does not spoil the others.
  const noteFailure = (error: unknown): undefined => {
    if (hasCode(error, "unavailable")) throw error;
    problem ??= messageOf(error);
    return undefined;
  };
  const read = async (file: ElfFile, name: Table): Promise<FunctionTable | undefined> => {
    const sections = symbolSections(file, name);
    if (!sections && file.section(name)) problem ??= `it is not valid ELF: section ${name} has no names`;
    const table = sections && (await FunctionTable.read(file, sections, file !== elf).catch(noteFailure));
    if (table?.isComplete === false) problem ??= TOO_MANY;
    return table;
  };
  const all = await read(elf, ".symtab");
  const packed = all ? undefined : elf.section(".gnu_debugdata");
  const exported = await read(elf, ".dynsym");
  const inner = packed && (await openMiniDebugInfo(source, packed, pause).catch(noteFailure));
  const some = [exported, inner && (await read(inner, ".symtab"))].filter((table) => table !== undefined);
  const links = await readDebugLinks(elf).catch(noteFailure);
  const bytes = [all, ...some].reduce(
    (sum, table) => sum + (table?.bytes ?? 0),
    elf.sections.length * BYTES_PER_SECTION,
  );
  return { elf, all, some, links, namer: new FunctionNamer(), problem, bytes };
}
