// Keeps each request within what a receiver takes, by halving what does not fit.
import type { TraceRecord } from "../../stream/records.ts";

/** Before compression. gRPC's default, which is the lowest that a collector's pipeline commonly has. */
export const MAX_REQUEST_BYTES = 4 * 1024 * 1024;

export function fitsRequest(body: string): boolean {
  return Buffer.byteLength(body) <= MAX_REQUEST_BYTES;
}

/** Two halves, or nothing for a single item. */
export function halves<Item>(items: Item[]): Item[][] {
  const middle = items.length >> 1;
  return middle === 0 ? [] : [items.slice(0, middle), items.slice(middle)];
}

/** A single summary becomes two, each with half of its rows. */
export function halvesOfRecords(records: TraceRecord[]): TraceRecord[][] {
  const [only] = records;
  if (records.length !== 1 || only?.type !== "summary" || !("rows" in only.data)) return halves(records);
  const { data } = only;
  return halves<unknown>(data.rows ?? []).map((rows, index) => {
    // A reader that adds the halves up must count the omitted rows once.
    const half = { ...data, rows, ...(index === 0 && { omittedRows: undefined }) };
    return [{ ...only, data: half as typeof data }];
  });
}
