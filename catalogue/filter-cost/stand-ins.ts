// Functions that we run instead of the library's, whose cost is out of proportion to their operands.
import { type CelList, type CelValue, celList } from "@bufbuild/cel";
import type { StepMeter } from "./meter.ts";
import { making, searching } from "./rules.ts";
import { text } from "./sizes.ts";

const MAX_TIME_ZONES = 16;

/** The library copies the whole text for each match, and with an empty needle need never end. */
export function replace(
  meter: StepMeter,
  [subject, needle, replacement, limit = -1n]: [string, string, string, bigint?],
): string {
  meter.charge(subject.length + searching(text(subject.length), text(needle.length)));
  const pieces = needle === "" ? ["", ...Array.from(subject), ""] : subject.split(needle);
  const count = limit < 0n ? pieces.length - 1 : Math.min(pieces.length - 1, Number(limit));
  meter.charge(making(subject.length + count * (replacement.length - needle.length)));
  const rest = pieces.splice(count + 1);
  return [pieces.join(replacement), ...rest].join(needle);
}

const itemsOfResults = new WeakMap<CelList, CelValue[]>();

/**
 * For map() and filter(). The library would chain one list to the next, so that to read an item took a step
 * for every item. A loop's earlier result is never read again, so it may grow in place.
 */
export function append(result: CelList, added: CelList): CelList {
  const items = itemsOfResults.get(result) ?? [];
  items.push(...added);
  if (result.size > 0) return result;
  const list = celList(items);
  itemsOfResults.set(list, items);
  return list;
}

/** The library makes a formatter for every call, whose 45 kB the garbage collector does not see. */
export class TimeZones {
  readonly #formats = new Map<string, Intl.DateTimeFormat>();

  /** Such as +01:00, which the library applies without a formatter. */
  offsetOf(zone: string, timeMs: number, meter: StepMeter): string {
    if (/^[+-]?\d\d:\d\d$/.test(zone)) return zone;
    if (!this.#formats.has(zone) && this.#formats.size >= MAX_TIME_ZONES)
      meter.stop(`it names more than ${MAX_TIME_ZONES} time zones`);
    const format =
      this.#formats.get(zone) ??
      new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
    this.#formats.set(zone, format);
    return /[+-]\d\d:\d\d/.exec(format.format(timeMs))?.[0] ?? "+00:00";
  }
}

/** By the number of decimals, of which ICU allows up to a hundred. */
const fixedFormats = new Map<number, Intl.NumberFormat>();

function formatFixed(value: number, decimals: number): string {
  const format =
    fixedFormats.get(decimals) ??
    new Intl.NumberFormat("en-US", {
      minimumFractionDigits: decimals,
      maximumFractionDigits: decimals,
      roundingMode: "halfEven",
      useGrouping: false,
    });
  fixedFormats.set(decimals, format);
  return format.format(value);
}

/** The same goes for format()'s `%f`. Gives the format and the values with each such clause done. */
export function withFixedPoints(format: string, list: CelList): [string, CelList] {
  const values = Array.from(list);
  let next = 0;
  const rest = format.replace(/%%|%(?:\.(\d*))?([^]?)/g, (clause, decimals?: string, letter?: string) => {
    if (clause === "%%") return clause;
    const value = values[next++];
    if (letter !== "f" || typeof value !== "number" || !Number.isFinite(value)) return clause;
    values[next - 1] = formatFixed(value, Number(decimals ?? 6));
    return "%s";
  });
  return [rest, celList(values)];
}
