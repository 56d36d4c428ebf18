// The form of one print of a bpftrace map, and the rules for adding prints together.

/** Beyond 2^53 an integer is a decimal string. */
export type Integer = number | string;

/** An end that is open is null. */
export interface Bucket {
  min: Integer | null;
  max: Integer | null;
  count: number;
}

/** One interval of a time series. `time` is the time of day at which it starts, by the node's clock. */
export interface Point {
  time: string;
  value: Integer;
}

export interface Stats {
  count: Integer;
  average: Integer;
  total: Integer;
}

/** The key is as bpftrace writes it, and null in a map that has none. */
export type MapEntry = [key: string | null, value: unknown];

export interface MapPrint {
  name: string;
  /** Such as count or hist; value where the script assigns plain values. */
  aggregate: string;
  mergeable: boolean;
  /** It was printed as the script ended. */
  final: boolean;
  timeMs: number;
  entries: MapEntry[];
  /** A large map comes in parts, and more of this one follows. */
  more: boolean;
}

export function exactInteger(value: bigint): Integer {
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

/** bpftrace lists the buckets from the first that is used to the last, so two lists can leave a gap. */
function withoutGaps(buckets: Bucket[], isLinear: boolean): Bucket[] {
  const closed = buckets.find(({ min, max }) => min !== null && max !== null);
  const step = closed && Number(closed.max) - Number(closed.min) + 1;
  return buckets.flatMap((bucket, index) => {
    const filled = [bucket];
    const end = Number(buckets[index + 1]?.min ?? Number.NEGATIVE_INFINITY);
    for (let min = Number(bucket.max) + 1; min < end && Number.isSafeInteger(end); ) {
      const next = Math.min(end, isLinear ? min + (step ?? end - min) : Math.max(min + 1, 2 * min));
      filled.push({ min, max: next - 1, count: 0 });
      min = next;
    }
    return filled;
  });
}

function addBuckets(all: Bucket[], isLinear: boolean): Bucket[] {
  const sums = new Map<Bucket["min"], Bucket>();
  for (const bucket of all)
    sums.set(bucket.min, { ...bucket, count: bucket.count + (sums.get(bucket.min)?.count ?? 0) });
  const lowerEnd = ({ min }: Bucket): number => Number(min ?? Number.NEGATIVE_INFINITY);
  return withoutGaps(
    [...sums.values()].sort((a, b) => lowerEnd(a) - lowerEnd(b)),
    isLinear,
  );
}

function addStats(a: Stats, b: Stats): Stats {
  const [count, total] = [BigInt(a.count) + BigInt(b.count), BigInt(a.total) + BigInt(b.total)];
  return {
    count: exactInteger(count),
    average: exactInteger(count && total / count),
    total: exactInteger(total),
  };
}

function combine(aggregate: string, a: unknown, b: unknown): unknown {
  if (aggregate.endsWith("hist"))
    return addBuckets([...(a as Bucket[]), ...(b as Bucket[])], aggregate === "lhist");
  if (aggregate === "stats") return addStats(a as Stats, b as Stats);
  const [first, second] = [BigInt(a as Integer), BigInt(b as Integer)];
  if (aggregate === "min") return first < second ? a : b;
  if (aggregate === "max") return first > second ? a : b;
  return exactInteger(first + second);
}

/**
 * Adds up the entries of a mergeable map by key. Keys that bpftrace prints alike, such as one stack in two
 * processes, become one entry.
 */
export function mergeEntries(aggregate: string, entries: MapEntry[]): MapEntry[] {
  const merged = new Map<MapEntry[0], unknown>();
  for (const [key, value] of entries)
    merged.set(key, merged.has(key) ? combine(aggregate, merged.get(key), value) : value);
  return [...merged];
}
