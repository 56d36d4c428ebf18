// Searches a symbol table that is too large to hold in memory, a piece at a time.
import { TraceError } from "../../../base/error.ts";
import { countAtOrBelow } from "../../../base/search.ts";
import { type ByteSource, type Section, stringAt } from "./elf-file.ts";
import { checkExtent, PIECE_BYTES, piecesOf, readPart, viewOf } from "./section-pieces.ts";
import {
  type ElfSymbol,
  ENTRY_BYTES,
  MAX_NAME_BYTES,
  passesFilters,
  type SymbolSearch,
  type SymbolSections,
  symbolAt,
} from "./symbol-entries.ts";

/** The size of a table with its names. This bounds the time that a search takes. */
const MAX_TABLE_BYTES = 2 * 1024 ** 3;
const MAX_OCCURRENCES = 4_000_000;
const MAX_RESULTS = 1_000_000;
/** Names that lie closer together than this are fetched by one read. */
const MAX_GAP_BYTES = 32 * 1024;

/** Finds the offsets at which a string table holds some text, in order. Linkers let a name start inside another. */
async function occurrencesOf(source: ByteSource, names: Section, text: string): Promise<Uint32Array> {
  const wanted = Buffer.from(text);
  let offsets = new Uint32Array(1024);
  let count = 0;
  for await (const { at, bytes } of piecesOf(source, names, wanted.length - 1)) {
    for (let found = -1; (found = bytes.indexOf(wanted, found + 1)) >= 0; ) {
      if (count === MAX_OCCURRENCES)
        throw new TraceError("unsupported", `its symbols hold "${text}" more than ${MAX_OCCURRENCES} times`);
      if (count === offsets.length) {
        const full = offsets;
        offsets = new Uint32Array(2 * count);
        offsets.set(full);
      }
      offsets[count++] = at + found;
    }
  }
  return offsets.subarray(0, count);
}

async function namesAt(
  source: ByteSource,
  names: Section,
  offsets: number[],
  buffer: Buffer,
): Promise<Map<number, string>> {
  const runs: { start: number; offsets: number[] }[] = [];
  let previous = 0;
  for (const offset of Uint32Array.from(offsets).sort()) {
    const run = runs.at(-1);
    if (run && offset - previous < MAX_GAP_BYTES && offset - run.start + MAX_NAME_BYTES <= buffer.length)
      run.offsets.push(offset);
    else runs.push({ start: offset, offsets: [offset] });
    previous = offset;
  }
  const found = new Map<number, string>();
  for (const { start, offsets: some } of runs) {
    const bytes = await readPart(source, names, start, (some.at(-1) ?? 0) - start + MAX_NAME_BYTES, buffer);
    for (const offset of some) found.set(offset, stringAt(bytes, offset - start, MAX_NAME_BYTES));
  }
  return found;
}

export async function searchLargeTable(
  source: ByteSource,
  { entries, names }: SymbolSections,
  search: SymbolSearch,
): Promise<ElfSymbol[]> {
  for (const section of [entries, names]) checkExtent(source, section);
  if (entries.size + names.size > MAX_TABLE_BYTES)
    throw new TraceError("unsupported", `its ${entries.name} is larger than 2 GiB, with its names`);
  const found: ElfSymbol[] = [];
  const starts = search.prefix ? await occurrencesOf(source, names, search.prefix) : undefined;
  if (starts?.length === 0) return found;
  const hasPrefix = (offset: number): boolean =>
    !starts || starts[countAtOrBelow(starts, offset) - 1] === offset;
  const buffer = Buffer.allocUnsafe(PIECE_BYTES);
  for await (const { bytes } of piecesOf(source, entries)) {
    const view = viewOf(bytes);
    const nameOffsetAt = (at: number): number => view.getUint32(at, true);
    const room = search.accepts ? Number.POSITIVE_INFINITY : search.limit - found.length;
    const places: number[] = [];
    for (let at = 0; at + ENTRY_BYTES <= bytes.length && places.length < room; at += ENTRY_BYTES)
      if (hasPrefix(nameOffsetAt(at)) && passesFilters(view, at, search)) places.push(at);
    const texts = await namesAt(source, names, places.map(nameOffsetAt), buffer);
    for (const at of places) {
      const symbol = symbolAt(view, at, texts.get(nameOffsetAt(at)) ?? "");
      if (found.length < search.limit && search.accepts?.(symbol) !== false) found.push(symbol);
    }
    if (found.length > MAX_RESULTS)
      throw new TraceError("unsupported", `more than ${MAX_RESULTS} of its symbols match`);
    if (found.length >= search.limit) break;
  }
  return found;
}
