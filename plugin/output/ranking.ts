import type { EventRecord } from "../../stream/records.ts";
import type { Ranking } from "../../stream/schema.ts";
import { pathReader, SHORT_NAMES } from "./common/field-paths.ts";

/**
 * Orders a snapshot's events by one field, and keeps the top ones. A gadget's own numbers are usually sizes, so the
 * largest come first. Every other field ascends, and unknown values go last.
 */
export function rankEvents(events: EventRecord[], { by, top }: Ranking): EventRecord[] {
  const isOwn = events.some(({ data }) => Object.hasOwn(data, by));
  const read = pathReader(isOwn ? `data.${by}` : (SHORT_NAMES[by] ?? by));
  const compare = (a: unknown, b: unknown): number => {
    if (a === null || b === null) return Number(a === null) - Number(b === null);
    if (typeof a === "number" && typeof b === "number") return isOwn ? b - a : a - b;
    const [first, second] = [JSON.stringify(a), JSON.stringify(b)];
    return first < second ? -1 : Number(first > second);
  };
  return events
    .map((event) => ({ event, value: read(event) ?? null }))
    .sort((a, b) => compare(a.value, b.value))
    .slice(0, top || undefined)
    .map(({ event }) => event);
}
