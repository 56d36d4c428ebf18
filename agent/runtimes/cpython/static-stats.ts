// Finds the counters behind gc.get_stats() in Python 3.6, which keeps them in a static variable.
// Source, in github.com/python/cpython: Modules/gcmodule.c.
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { FunctionIndex } from "../../linux/elf/function-index.ts";
import type { FileData } from "./file-data.ts";
import { STATS_BYTES } from "./layout.ts";

const MAX_FUNCTION_BYTES = 2048;
const MAX_BSS_BYTES = 1 << 20;
/** Only gc.get_stats() uses this format. */
const GET_STATS_FORMAT = "{snsnsn}\0";

/** Every address in .bss that four bytes of this code could stand for, as a distance or as the address itself. */
function possibleVariables(elf: ElfFile, code: Buffer, address: number): number[] {
  const start = elf.sections.find(({ name }) => name === ".bss")?.address ?? Number.POSITIVE_INFINITY;
  const found: number[] = [];
  for (let at = 0; at + 4 <= code.length; at++) {
    const isRelative = ((code[at - 1] ?? 0) & 0xc7) === 0x05;
    found.push(code.readInt32LE(at) + (isRelative ? address + at + 4 : 0));
  }
  return found.filter((it) => it >= start && it < start + MAX_BSS_BYTES);
}

/** Without symbols, this takes the only variable that gc.get_stats() reads. */
export async function findStaticStats(elf: ElfFile, data: FileData): Promise<number | undefined> {
  const symbol = await data.symbol("generation_stats", true);
  if (symbol) return symbol.size === STATS_BYTES ? symbol.address : undefined;
  const [constants, text, frames] = [".rodata", ".text", ".eh_frame"].map((name) => elf.section(name));
  if (elf.arch !== "x64" || !constants || !text || !frames) return undefined;
  const format = (await elf.contents(constants)).indexOf(GET_STATS_FORMAT);
  if (format < 0) return undefined;
  const index = await FunctionIndex.of(elf);
  const [load] = index.loadsOf([constants.address + format]);
  const range = load && index.rangeAt(load.from);
  if (!range || range.end - range.start > MAX_FUNCTION_BYTES) return undefined;
  const variables = possibleVariables(
    elf,
    await elf.codeAt(range.start, range.end - range.start),
    range.start,
  );
  const first = Math.min(...variables);
  return variables.length > 0 && variables.every((it) => it <= first + STATS_BYTES) ? first : undefined;
}
