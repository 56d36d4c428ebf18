// Finds where Go's compiler has inlined a function. A probe on the function does not see those calls.
// Sources, in github.com/golang/go: src/runtime/symtabinl.go for `inlinedCall`, and src/runtime/symtab.go for
// `moduledata`.
import { lastAtOrBefore } from "../../../base/search.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { type Pclntab, readInSection, type TableFormat } from "./pclntab.ts";
import { pointerAt, WORD_BYTES } from "./pointers.ts";

export const PCDATA_INLINE_INDEX = 2;
export const FUNCDATA_INLINE_TREE = 3;
/** The place of `gofunc`, from which `funcdata` are counted, moves between releases within these offsets. */
export const GOFUNC_OFFSETS = { first: 304, last: 368 };
export const SAMPLED_TREES = 8;
const MAX_TREE_BYTES = 256 * 1024;
const MAX_HITS = 256;

/** The list of the calls that were inlined into one function. */
interface Tree {
  index: number;
  offset: number;
}

/** Offsets in `inlinedCall`. The position is that of an instruction whose line is the call's. */
export function callLayout({
  format,
}: {
  format: TableFormat;
}): Record<"kind" | "name" | "position" | "bytes", number> {
  return format === 20
    ? { kind: 0, name: 4, position: 8, bytes: 16 }
    : { kind: 2, name: 12, position: 16, bytes: 20 };
}

/** Whether a tree's first call has a name, and lies within the tree's function. */
async function isPlausible(elf: ElfFile, table: Pclntab, base: number, tree: Tree): Promise<boolean> {
  const layout = callLayout(table);
  if (!elf.sectionAt(base + tree.offset)) return false;
  const call = await readInSection(elf, base + tree.offset, layout.bytes);
  if (call.length < layout.bytes) return false;
  const name = call.readUInt32LE(layout.name);
  return (
    (name === 0 || table.names[name - 1] === 0) &&
    table.nameAt(name).includes(".") &&
    call.readUInt32LE(layout.position) < table.record(tree.index).size
  );
}

async function findBase(elf: ElfFile, table: Pclntab, trees: Tree[]): Promise<number | undefined> {
  for (let at = GOFUNC_OFFSETS.first; at <= GOFUNC_OFFSETS.last; at += WORD_BYTES) {
    const base = await pointerAt(elf, table.module + at);
    const checks = trees.slice(0, SAMPLED_TREES).map((tree) => isPlausible(elf, table, base, tree));
    if ((await Promise.all(checks)).every(Boolean)) return base;
  }
  return undefined;
}

/**
 * Names some of the functions into which a function was inlined, given the offsets of its names in the table. The
 * list is always empty before Go 1.18.
 */
export async function inlinedInto(elf: ElfFile, table: Pclntab, nameOffsets: number[]): Promise<string[]> {
  const trees: Tree[] = [];
  for (let index = 0; table.format >= 18 && index < table.count; index++) {
    const offset = table.funcData(index, FUNCDATA_INLINE_TREE);
    if (offset !== undefined) trees.push({ index, offset });
  }
  const base = trees.length > 0 ? await findBase(elf, table, trees) : undefined;
  if (base === undefined) return [];
  trees.sort((a, b) => a.offset - b.offset);
  const start = trees[0]?.offset ?? 0;
  const data = await readInSection(elf, base + start, (trees.at(-1)?.offset ?? 0) - start + MAX_TREE_BYTES);

  const layout = callLayout(table);
  const callers = new Set<string>();
  const wanted = new Set(nameOffsets);
  for (let at = 0, hits = 0; at + 4 <= data.length && hits < MAX_HITS; at += 4) {
    if (!wanted.has(data.readUInt32LE(at))) continue;
    hits++;
    const place = start + at;
    const tree = lastAtOrBefore(trees, ({ offset }) => offset <= place);
    const call = (place - (tree?.offset ?? 0) - layout.name) / layout.bytes;
    // Other data follows a tree, whose length only the indexes into it tell.
    const indexes = tree && Number.isInteger(call) ? await table.pcData(tree.index, PCDATA_INLINE_INDEX) : [];
    if (tree && indexes.some((used) => used >= call)) callers.add(table.record(tree.index).name);
  }
  return [...callers];
}
