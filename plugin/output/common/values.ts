// Formats values for people to read in a table.

import { printable } from "../../../stream/escapes.ts";
import type { Presentation } from "../../../stream/schema.ts";

function scaled(value: number, units: string[], step: number): string {
  let unit = 0;
  let amount = value;
  // The next unit starts at 999.5, because that amount would otherwise round to four digits.
  for (; amount >= 999.5 && unit < units.length - 1; unit++) amount /= step;
  const decimals = unit === 0 || amount >= 99.95 ? 0 : amount >= 9.995 ? 1 : 2;
  return `${amount.toFixed(decimals)}${units[unit]}`;
}

/** Quotes an argument as a shell would need it, so that the reader sees where each argument ends. */
function quoteArgument(argument: string): string {
  return /^[\w@%+=:,./-]+$/.test(argument) ? argument : `'${argument.replaceAll("'", "'\\''")}'`;
}

export function formatValue(value: unknown, unit?: Presentation["unit"]): string {
  if (value === null || value === undefined) return "-";
  if (Array.isArray(value)) return printable(value.map(String).map(quoteArgument).join(" ")) || "-";
  if (typeof value === "string") return value === "" ? '""' : printable(value);
  if (typeof value !== "number") return printable(JSON.stringify(value));
  if (unit === "nanoseconds") return scaled(value, ["ns", "µs", "ms", "s"], 1000);
  if (unit === "bytes") return scaled(value, ["B", "KiB", "MiB", "GiB", "TiB"], 1024);
  return unit === "octal" ? `0${value.toString(8)}` : String(value);
}

let lastSecond = "";
let lastClock = "";

/** Formats a record's time as the local time of day, to the millisecond. The last second's text is cached for speed. */
export function formatClock(time: string): string {
  const second = time.slice(0, 19);
  if (second !== lastSecond) {
    lastSecond = second;
    lastClock = new Date(`${second}Z`).toTimeString().slice(0, 8);
  }
  return lastClock + time.slice(19, 23);
}

export function formatPercent(part: number, whole: number): string {
  const percent = whole > 0 ? (100 * part) / whole : 0;
  return `${percent.toFixed(percent >= 99.95 || percent === 0 ? 0 : 1)}%`;
}

/** Formats an amount that need not be whole, and may be a rate. */
export function formatAmount(amount: number, unit: Presentation["unit"], isPerSecond = false): string {
  if (amount === 0) return "0";
  const rounded = amount < 100 ? Number(amount.toPrecision(3)) : Math.round(amount);
  return `${formatValue(rounded, unit)}${isPerSecond ? "/s" : ""}`;
}

export function withSign(change: number, format: (size: number) => string): string {
  return `${change > 0 ? "+" : change < 0 ? "-" : ""}${format(Math.abs(change))}`;
}

export function formatGrowth(before: number, after: number): string {
  if (before === 0) return after === 0 ? "0%" : "new";
  if (after === 0) return "gone";
  if (after >= 11 * before) return `${Math.round(after / before)}x`;
  return withSign(Math.round((100 * (after - before)) / before), (percent) => `${percent}%`);
}
