// Gathers the nodes' prints of a bpftrace map into summaries.
import { formatTime, type MapSummary, type SummaryRecord } from "./records.ts";
import { type Bucket, type MapEntry, type MapPrint, mergeEntries, type Stats } from "./script-maps.ts";

/** Nodes' timers are not aligned, so prints this close together count as one. */
export const SAME_PRINT_MS = 2000;

interface Group {
  print: MapPrint;
  nodes: string[];
}

const isInteger = (value: unknown): value is number | string =>
  typeof value === "number" || (typeof value === "string" && /^-?\d{16,20}$/.test(value));

function rowOf([key, value]: MapEntry, aggregate: string): NonNullable<MapSummary["rows"]>[number] {
  const keys = key === null ? [] : [key];
  if (aggregate !== "stats")
    return isInteger(value) ? { key: keys, count: value } : { key: keys, count: null, value };
  const { count, ...sums } = value as Stats;
  return { key: keys, count, sums };
}

function recordsOf({ print, nodes }: Group): SummaryRecord[] {
  const { name, aggregate, mergeable, final, timeMs } = print;
  const entries = mergeable ? mergeEntries(aggregate, print.entries) : print.entries;
  const common = { label: name, aggregate, final, nodes: nodes.filter(Boolean).sort() };
  const record = (data: MapSummary): SummaryRecord => ({
    type: "summary",
    time: formatTime(BigInt(timeMs) * 1_000_000n),
    gadget: "bpftrace",
    ...(!mergeable && nodes[0] && { k8s: { node: nodes[0] } }),
    data,
  });
  if (!aggregate.endsWith("hist")) {
    const rows = entries.map((entry) => rowOf(entry, aggregate));
    const sizeOf = ({ count, sums }: (typeof rows)[number]): number => Number(sums?.average ?? count);
    return [record({ ...common, rows: rows.sort((a, b) => sizeOf(a) - sizeOf(b)).reverse() })];
  }
  const totalOf = (buckets: Bucket[]): number => buckets.reduce((sum, { count }) => sum + count, 0);
  return (entries as [string | null, Bucket[]][])
    .toSorted(([, a], [, b]) => totalOf(a) - totalOf(b))
    .map(([key, buckets]) => record({ ...common, key: key === null ? [] : [key], buckets }));
}

export class MapMerger {
  /** By node: the parts so far of a large print. */
  readonly #parts = new Map<string, MapEntry[]>();
  #whole: { node: string; print: MapPrint }[] = [];

  add(node: string, print: MapPrint): void {
    const entries = [...(this.#parts.get(node) ?? []), ...print.entries];
    if (print.more) return void this.#parts.set(node, entries);
    this.#parts.delete(node);
    this.#whole.push({ node, print: { ...print, entries } });
  }

  /** Removes and returns the summaries whose first print was made by this time. */
  take(untilMs = Number.POSITIVE_INFINITY): SummaryRecord[] {
    const groups: (Group & { members: Set<object> })[] = [];
    for (const member of this.#whole.sort((a, b) => a.print.timeMs - b.print.timeMs)) {
      const { node, print } = member;
      const fits = ({ print: first, nodes }: Group): boolean =>
        first.name === print.name &&
        first.aggregate === print.aggregate &&
        first.final === print.final &&
        !nodes.includes(node) &&
        (print.final || print.timeMs - first.timeMs <= SAME_PRINT_MS);
      // Only the latest of a map's periodic prints can still be joined.
      const latest = groups.findLast((group) => group.print.name === print.name);
      const group = print.mergeable
        ? print.final
          ? groups.find(fits)
          : [latest].find((it) => it && fits(it))
        : undefined;
      if (!group) groups.push({ print, nodes: [node], members: new Set([member]) });
      else {
        group.print = { ...group.print, entries: [...group.print.entries, ...print.entries] };
        group.nodes.push(node);
        group.members.add(member);
      }
    }
    const due = groups.filter(({ print }) => print.timeMs <= untilMs);
    const taken = new Set(due.flatMap(({ members }) => [...members]));
    this.#whole = this.#whole.filter((member) => !taken.has(member));
    return due.flatMap(recordsOf);
  }
}
