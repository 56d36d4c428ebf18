// Lays out a bpftrace map in the same way as bpftrace itself does.
import type { MapSummary } from "../../../stream/records.ts";
import type { Bucket, Integer, Point } from "../../../stream/script-maps.ts";

const BAR_WIDTH = 52;
const LABEL_WIDTH = 16;
const COUNT_WIDTH = 8;

function withSuffix(value: bigint): string {
  let [amount, unit] = [value, 0];
  for (; amount > 0n && amount % 1024n === 0n && unit < 6; unit++) amount /= 1024n;
  return `${amount}${" KMGTPE"[unit]?.trim()}`;
}

function rangeOf({ min, max }: Bucket, isLinear: boolean): string {
  const above = (bound: Integer): string => withSuffix(BigInt(bound) + 1n);
  if (min === null) return `(..., ${above(max ?? 0)})`;
  if (max === null) return `[${withSuffix(BigInt(min))}, ...)`;
  return min === max && !isLinear ? `[${min}]` : `[${withSuffix(BigInt(min))}, ${above(max)})`;
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return `(${value.map(describe).join(", ")})`;
  if (typeof value !== "object" || value === null) return String(value);
  return `{ ${Object.entries(value)
    .map(([name, member]) => `.${name} = ${describe(member)}`)
    .join(", ")} }`;
}

/**
 * Only a key that is a stack is split into lines. A newline in any other key comes from a traced program, so it
 * stays in the line and is escaped.
 */
function headed(label: string, [key]: readonly string[], rest: string): string[] {
  const text = `${label}${key === undefined ? "" : `[${key}]`}: ${rest}`;
  return text.split(/\n(?= {4}|[,\]])/);
}

/** Draws each value of a time series as a point between the least and the greatest. */
function seriesLines(points: Point[]): string[] {
  const values = points.map(({ value }) => Number(value));
  const [least, greatest] = [Math.min(...values), Math.max(...values)];
  return points.map(({ time, value }) => {
    const share = greatest > least ? (Number(value) - least) / (greatest - least) : 0.5;
    return `${time} |${"*".padStart(1 + Math.round(share * (BAR_WIDTH - 1))).padEnd(BAR_WIDTH)}| ${value}`;
  });
}

export function mapLines({ label, aggregate, key = [], buckets, rows = [] }: MapSummary): string[] {
  if (buckets) {
    const largest = Math.max(1, ...buckets.map(({ count }) => count));
    const bars = buckets.map((bucket) => {
      const bar = "@".repeat(Math.floor((BAR_WIDTH * bucket.count) / largest)).padEnd(BAR_WIDTH);
      return `${rangeOf(bucket, aggregate === "lhist").padEnd(LABEL_WIDTH)}${String(bucket.count).padStart(COUNT_WIDTH)} |${bar}|`;
    });
    return [...headed(label, key, ""), ...bars, ""];
  }
  if (aggregate === "tseries")
    return rows.flatMap(({ key: own, value }) => [
      ...headed(label, own, ""),
      ...seriesLines(value as Point[]),
      "",
    ]);
  const lines = rows
    .toReversed()
    .flatMap(({ key: own, count, sums, value }) =>
      headed(
        label,
        own,
        sums ? `count ${count}, average ${sums.average}, total ${sums.total}` : describe(count ?? value),
      ),
    );
  return [...lines, ""];
}
