// Splits what is too large for one frame, by its encoded size.
import { forEachRecord } from "./batch.ts";
import { MAX_FRAME_BYTES } from "./frames.ts";
import type { MapPrint } from "./script-maps.ts";
import type { NodeSummary, SummaryPart } from "./summaries.ts";

/** Leaves room for the rest of a frame: its kind, the node's name and a cursor. */
export const MAX_CONTENT_BYTES = MAX_FRAME_BYTES - 4096;
/** Small enough that a reader's queue holds several. Only a single row or record makes a piece larger. */
export const PIECE_BYTES = 1024 * 1024;

export function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

/** Groups items in their order, each group within PIECE_BYTES unless it is a single item. */
export function pack<Item>(items: Iterable<Item>, sizeOf: (item: Item) => number): Item[][] {
  const groups: Item[][] = [];
  let room = Number.NEGATIVE_INFINITY;
  for (const item of items) {
    const size = sizeOf(item);
    if (size > room) {
      groups.push([]);
      room = PIECE_BYTES;
    }
    groups.at(-1)?.push(item);
    room -= size;
  }
  return groups;
}

/**
 * Builds the pieces and marks all but the last with `more`. A reader waits for the last piece, so if that one
 * is too large to send, an empty piece is added after it.
 */
function inPieces<Item, Whole extends { more: boolean }>(
  whole: Whole,
  groups: Item[][],
  holding: (items: Item[]) => Whole,
): Whole[] {
  const pieces = groups.map(holding);
  if (pieces.length === 0 || jsonBytes(pieces.at(-1)) > MAX_CONTENT_BYTES - 1024) pieces.push(holding([]));
  return pieces.map((piece, index) => ({ ...piece, more: whole.more || index + 1 < pieces.length }));
}

export function splitSummary(summary: NodeSummary): NodeSummary[] {
  if (jsonBytes(summary) <= PIECE_BYTES) return [summary];
  const rows = summary.parts.flatMap((part) => {
    // Any row may be the first of its part in a piece, and so bring the part's origin along.
    const partBytes = jsonBytes({ ...part, rows: [] });
    return part.rows.map((row) => ({ part, row, bytes: partBytes + jsonBytes(row) + 1 }));
  });
  const partsOf = (some: typeof rows): SummaryPart[] =>
    Array.from(
      Map.groupBy(some, ({ part }) => part),
      ([part, own]) => ({ ...part, rows: own.map(({ row }) => row) }),
    );
  return inPieces(
    summary,
    pack(rows, ({ bytes }) => bytes),
    (some) => ({ ...summary, parts: partsOf(some) }),
  );
}

export function splitMapPrint(print: MapPrint): MapPrint[] {
  const groups = pack(print.entries, (entry) => jsonBytes(entry) + 1);
  return inPieces(print, groups, (entries) => ({ ...print, entries }));
}

/** Each piece is a copy, so that none keeps the whole batch in memory. */
export function splitRecords(batch: Buffer): { records: Buffer; count: number }[] {
  const records: Buffer[] = [];
  forEachRecord(batch, (slot, _length, next) => records.push(batch.subarray(slot, next)));
  return pack(records, ({ length }) => length).map((some) => ({
    records: Buffer.concat(some),
    count: some.length,
  }));
}
