// Splits a batch that is too large for one OTLP request into halves, until each part fits.
import type { TraceRecord } from "../../stream/records.ts";

/** Splits a list in two. Returns an empty list if there are too few items to split. */
export function halves<Item>(items: Item[]): Item[][] {
  const middle = items.length >> 1;
  return middle === 0 ? [] : [items.slice(0, middle), items.slice(middle)];
}

/** Like `halves`, but also splits a lone summary record into two summaries, each with half of the rows. */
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
