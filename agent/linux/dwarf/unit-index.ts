// Reads a whole unit or function once, and keeps only the few numbers that a search needs.
import { TraceError } from "../../../base/error.ts";
import { type Abbreviations, EntryCursor, type Values } from "./entries.ts";
import type { DebugReader } from "./sections.ts";
import type { Range, Unit } from "./unit.ts";

export const TAG = {
  class: 0x02,
  structure: 0x13,
  union: 0x17,
  inlinedCall: 0x1d,
  function: 0x2e,
  namespace: 0x39,
};
const SCOPE_TAGS = new Set([TAG.class, TAG.structure, TAG.union, TAG.function, TAG.namespace]);
const MAX_UNIT_BYTES = 16 * 1024 * 1024;
const MAX_DEPTH = 1024;
/** An index holds at most this many numbers of each sort. */
const MAX_NUMBERS = 2_000_000;
const MAX_FUNCTION_BYTES = 4 * 1024 * 1024;
/** About what these cost in memory, besides an array's contents. */
const BYTES = { array: 300, abbreviation: 160, usedAttribute: 56, skippedAttribute: 8 };

export interface UnitIndex {
  abbreviations: Abbreviations;
  /** For each range of a function with inlined calls: its two addresses, and the two offsets that its entries span. */
  functions: Float64Array;
  /** For each namespace, type and function with a function inside it: the two offsets that its entries span. */
  scopes: Uint32Array;
}

/** An entry whose children are being read. */
interface Parent {
  start: number;
  tag: number;
  values: Values | undefined;
  holdsCalls: boolean;
  holdsFunctions: boolean;
}

function tooLarge(): TraceError {
  return new TraceError("unsupported", "a unit of its debugging information is too large");
}

/** Tells an entry's parent what the entry is, or holds. A function's calls are not those of a function around it. */
function passUp({ tag, holdsCalls, holdsFunctions }: Parent, parent: Parent | undefined): void {
  if (!parent) return;
  parent.holdsCalls ||= tag === TAG.inlinedCall || (holdsCalls && tag !== TAG.function);
  parent.holdsFunctions ||= tag === TAG.function || holdsFunctions;
}

function bytesOf(abbreviations: Abbreviations): number {
  return abbreviations
    .values()
    .flatMap(({ attributes }) => attributes)
    .reduce(
      (sum, { name }) => sum + (name ? BYTES.usedAttribute : BYTES.skippedAttribute),
      BYTES.abbreviation * abbreviations.size,
    );
}

export async function indexUnit(reader: DebugReader, unit: Unit): Promise<UnitIndex> {
  if (unit.end - unit.start > MAX_UNIT_BYTES) throw tooLarge();
  const abbreviations = await unit.abbreviations(reader);
  const bytes = await reader.read("info", unit.firstEntry, unit.end - unit.firstEntry);
  const cursor = new EntryCursor(bytes, unit.firstEntry, abbreviations);
  const [functions, scopes, parents]: [number[], number[], Parent[]] = [[], [], []];
  do {
    const start = cursor.offset;
    const shape = cursor.next();
    const pause = reader.spend(2 + (shape?.attributes.length ?? 0));
    if (pause) await pause;
    if (shape) {
      const values = shape.tag === TAG.function && shape.hasChildren ? {} : undefined;
      cursor.readValues(shape, values);
      parents.push({ start, tag: shape.tag, values, holdsCalls: false, holdsFunctions: false });
      if (parents.length > MAX_DEPTH) throw tooLarge();
    }
    const ended = shape?.hasChildren ? undefined : parents.pop();
    if (!ended) continue;
    passUp(ended, parents.at(-1));
    if (ended.holdsFunctions && SCOPE_TAGS.has(ended.tag)) scopes.push(ended.start, cursor.offset);
    const ranges: Range[] = ended.values && ended.holdsCalls ? await unit.ranges(reader, ended.values) : [];
    for (const range of ranges) functions.push(...range, ended.start, cursor.offset);
    if (Math.max(functions.length, scopes.length) > MAX_NUMBERS) throw tooLarge();
  } while (parents.length > 0 && cursor.offset < unit.end);

  reader.reserve(8 * functions.length + 4 * scopes.length + bytesOf(abbreviations));
  return { abbreviations, functions: Float64Array.from(functions), scopes: Uint32Array.from(scopes) };
}

/**
 * For each range of each call that was inlined into a function: its two addresses, the offset of the call's entry, and
 * the number of calls around it. Outer calls come first.
 */
export async function indexCalls(
  reader: DebugReader,
  unit: Unit,
  abbreviations: Abbreviations,
  [start, end]: Range,
): Promise<Float64Array> {
  if (end - start > MAX_FUNCTION_BYTES) throw tooLarge();
  const cursor = new EntryCursor(await reader.read("info", start, end - start), start, abbreviations);
  const [calls, depths]: [number[], number[]] = [[], []];
  while (cursor.offset < end) {
    const { offset } = cursor;
    const shape = cursor.next();
    const pause = reader.spend(2 + (shape?.attributes.length ?? 0));
    if (pause) await pause;
    if (!shape) {
      depths.pop();
      continue;
    }
    const [depth, values] = [depths.at(-1) ?? 0, shape.tag === TAG.inlinedCall ? {} : undefined];
    cursor.readValues(shape, values);
    for (const range of values ? await unit.ranges(reader, values) : []) calls.push(...range, offset, depth);
    if (shape.hasChildren) depths.push(depth + Number(shape.tag === TAG.inlinedCall));
    if (calls.length > MAX_NUMBERS || depths.length > MAX_DEPTH) throw tooLarge();
  }
  reader.reserve(8 * calls.length + BYTES.array);
  return Float64Array.from(calls);
}
