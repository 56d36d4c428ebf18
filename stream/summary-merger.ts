// Adds up the nodes' summaries of each interval.
import { formatTime, type IntervalSummary, type Origin, type SummaryRecord } from "./records.ts";
import type { Value } from "./schema.ts";
import { exactInteger } from "./script-maps.ts";
import {
  NEGATIVE_BUCKET,
  type NodeSummary,
  type Series,
  type SummaryPart,
  type SummaryView,
} from "./summaries.ts";

/** What a cumulative summary remembers. Beyond it the rarest keys are forgotten, and counted as omitted. */
const MAX_ROWS = 200_000;

interface Group {
  origin: Origin;
  series: number;
  /** By the key's JSON. */
  counts: Map<string, number>;
  sums: Map<string, number[]>;
  forgottenRows: number;
}

function groupOrigin({ k8s, host }: Origin, by: SummaryView["by"]): Origin {
  if (by === "none") return {};
  if (!k8s) return { host };
  const { node, namespace, podName, podUid, owner, containerName } = k8s;
  if (by === "node") return { k8s: { node } };
  if (by === "namespace") return { k8s: { namespace } };
  return { k8s: { node, namespace, podName, podUid, owner, ...(by === "container" && { containerName }) } };
}

function histogramOf(
  counts: Map<string, number>,
): Pick<Extract<IntervalSummary, { buckets: unknown }>, "buckets" | "unreadable"> {
  const countOf = (bucket: number | null): number => counts.get(JSON.stringify([bucket])) ?? 0;
  const all = Array.from({ length: NEGATIVE_BUCKET }, (_, bucket) => ({
    min: bucket === 0 ? 0 : exactInteger(2n ** BigInt(bucket)),
    max: exactInteger(2n ** BigInt(bucket + 1) - 1n),
    count: countOf(bucket),
  }));
  const used = all.slice(
    Math.max(
      0,
      all.findIndex(({ count }) => count > 0),
    ),
    all.findLastIndex(({ count }) => count > 0) + 1,
  );
  const negative = { min: exactInteger(-(2n ** 63n)), max: -1, count: countOf(NEGATIVE_BUCKET) };
  return { buckets: negative.count > 0 ? [negative, ...used] : used, unreadable: countOf(null) || undefined };
}

function largestFirst({ counts, sums }: Group, { table }: Series): [string, number][] {
  const sorted = table?.sums.findIndex(({ name }) => name === table.sort) ?? -1;
  const sizeOf = (key: string, count: number): number => {
    if (!table || table.sort === "count") return count;
    const own = sums.get(key) ?? [];
    return sorted < 0 ? own.reduce((total, sum) => total + sum, 0) : (own[sorted] ?? 0);
  };
  return Array.from(counts, (row) => ({ row, size: sizeOf(...row) }))
    .sort((a, b) => b.size - a.size || (a.row[0] < b.row[0] ? -1 : 1))
    .map(({ row }) => row);
}

/** Leaves out of a key, or of the names of its values, those that the table has as labels. */
function withoutLabels<Item>({ expressions, table }: Series, items: Item[]): Item[] {
  return items.filter((_, index) => !table?.labels?.includes(expressions[index] ?? ""));
}

function splitKey(series: Series, values: Value[]): { key: Value[]; labels?: Record<string, Value> } {
  const names = series.table?.labels;
  if (!names) return { key: values };
  const labels = names.map((name) => [name, values[series.expressions.indexOf(name)] ?? null] as const);
  return { key: withoutLabels(series, values), labels: Object.fromEntries(labels) };
}

function dataOf(group: Group, series: Series, top: number): IntervalSummary {
  const { counts, sums, forgottenRows } = group;
  const { label, kind, expressions, table } = series;
  if (kind === "histogram") return { label, expressions, ...histogramOf(counts) };
  const rows = largestFirst(group, series)
    .slice(0, top || undefined)
    .map(([key, count]) => ({
      ...splitKey(series, JSON.parse(key) as Value[]),
      count,
      ...(table && {
        sums: Object.fromEntries(table.sums.map(({ name }, index) => [name, sums.get(key)?.[index] ?? 0])),
      }),
    }));
  return {
    label,
    expressions: withoutLabels(series, expressions),
    rows,
    omittedRows: counts.size - rows.length + forgottenRows || undefined,
  };
}

function emptyGroup(origin: Origin, series: number): Group {
  return { origin, series, counts: new Map(), sums: new Map(), forgottenRows: 0 };
}

function addRows(group: Group, series: Series | undefined, rows: SummaryPart["rows"]): void {
  for (const [key, count, sums] of rows) {
    const text = JSON.stringify(key);
    group.counts.set(text, (group.counts.get(text) ?? 0) + count);
    if (!sums) continue;
    const own = group.sums.get(text) ?? [];
    for (const [index, sum] of sums.entries()) own[index] = (own[index] ?? 0) + sum;
    group.sums.set(text, own);
  }
  if (group.counts.size <= MAX_ROWS || !series) return;
  for (const [key] of largestFirst(group, series).slice(MAX_ROWS / 2)) {
    group.counts.delete(key);
    group.sums.delete(key);
    group.forgottenRows++;
  }
}

export class SummaryMerger {
  /** How to show the rows of each label that is a table of totals. */
  readonly tables = new Map<string, Series["table"]>();
  readonly #waiting = new Map<number, NodeSummary[]>();
  readonly #groups = new Map<string, Group>();
  #late: NodeSummary[] = [];
  #shownUntilMs = 0;
  #shownView = "";

  add(summary: NodeSummary): void {
    // A summary for an interval that was already shown joins the next one. Showing an interval twice would
    // mislead, and dropping the summary would lose counts.
    if (summary.endMs <= this.#shownUntilMs) this.#late.push(summary);
    else this.#waiting.set(summary.endMs, [...(this.#waiting.get(summary.endMs) ?? []), summary]);
  }

  /** The records of the intervals that end by this time. A slow node's counts join the next interval. */
  take(untilMs = Number.POSITIVE_INFINITY): SummaryRecord[] {
    const due = [...this.#waiting].filter(([endMs]) => endMs <= untilMs).sort(([a], [b]) => a - b);
    if (due.length === 0 && this.#late.length > 0 && untilMs === Number.POSITIVE_INFINITY)
      due.push([this.#shownUntilMs, []]);
    return due.flatMap(([endMs, summaries]) => {
      this.#waiting.delete(endMs);
      this.#shownUntilMs = endMs;
      return this.#merge(endMs, [...this.#late.splice(0), ...summaries]);
    });
  }

  /** The spec may have been edited, so an interval can hold summaries of different probes. */
  #merge(endMs: number, summaries: NodeSummary[]): SummaryRecord[] {
    return [...Map.groupBy(summaries, ({ view }) => JSON.stringify(view))].flatMap(([viewText, own]) => {
      const view = JSON.parse(viewText) as SummaryView;
      if (!view.cumulative || viewText !== this.#shownView) this.#groups.clear();
      this.#shownView = viewText;
      for (const { origin, series, rows } of own.flatMap(({ parts }) => parts))
        addRows(this.#groupOf(groupOrigin(origin, view.by), series), view.series[series], rows);
      // A trace that ends early cuts its last interval short.
      const time = formatTime(BigInt(Math.round(Math.min(endMs, Date.now()))) * 1_000_000n);
      const groups = [...this.#groups].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, group]) => group);
      return view.series.flatMap((series, index) => {
        const { table } = series;
        this.tables.set(series.label, table && { ...table, titles: withoutLabels(series, table.titles) });
        const found = groups.filter((group) => group.series === index);
        const shown = found.length > 0 ? found : [emptyGroup({}, index)];
        return shown.map(
          (group): SummaryRecord => ({
            type: "summary",
            time,
            gadget: view.gadget,
            ...group.origin,
            data: dataOf(group, series, view.top),
          }),
        );
      });
    });
  }

  #groupOf(origin: Origin, series: number): Group {
    const key = JSON.stringify([origin.k8s?.namespace, origin.k8s?.podName, origin, series]);
    const group = this.#groups.get(key) ?? emptyGroup(origin, series);
    this.#groups.set(key, group);
    return group;
  }
}
