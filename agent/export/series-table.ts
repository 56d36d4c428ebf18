import type { Family, Sample } from "../../base/metrics.ts";
import { type Manifest, type MetricSpec, metricName } from "../../catalogue/manifest.ts";
import { printable } from "../../stream/escapes.ts";
import type { EventRecord, Origin } from "../../stream/records.ts";

const MAX_LABEL_LENGTH = 128;

export interface MetricSeries extends Sample {
  origin: Origin;
  startMs: number;
  /** When the series last changed or its pod was last known to exist, whichever is later. */
  seenAtMs: number;
}

interface Declared extends MetricSpec {
  name: string;
  /** Converts a field in nanoseconds to seconds. It is 1 for any other unit. */
  divisor: number;
  series: Map<string, MetricSeries>;
}

function labelValue(value: unknown): string {
  const text = typeof value === "string" ? value : JSON.stringify(value ?? "").replace(/^""$/, "");
  return printable(text.slice(0, MAX_LABEL_LENGTH));
}

/**
 * Turns one trace's events into the metrics that its gadget declares, up to a limit on the number of series.
 */
export class SeriesTable {
  /** The number of observations dropped because they needed a new series and the table was full. */
  overflowed = 0;
  readonly #metrics: Declared[];
  readonly #trace: string;
  readonly #maxSeries: number;
  #size = 0;

  constructor(manifest: Manifest, trace: string, maxSeries: number) {
    this.#trace = trace;
    this.#maxSeries = maxSeries;
    this.#metrics = Object.entries(manifest.metrics).map(([name, spec]) => ({
      ...spec,
      name: metricName(manifest, name),
      divisor: manifest.fields[spec.field ?? ""]?.unit === "nanoseconds" ? 1e9 : 1,
      series: new Map(),
    }));
  }

  get isFull(): boolean {
    return this.#size >= this.#maxSeries;
  }

  observe(event: EventRecord): void {
    for (const metric of this.#metrics) {
      const given = metric.field === undefined ? 1 : event.data[metric.field];
      if (typeof given !== "number" || (given < 0 && metric.type === "counter")) continue;
      const [value, series] = [given / metric.divisor, this.#seriesOf(metric, event)];
      if (!series) continue;
      series.seenAtMs = Date.now();
      series.value = metric.type === "gauge" ? value : series.value + value;
      if (!series.counts || !metric.buckets) continue;
      const bucket = metric.buckets.findLastIndex((bound) => bound < value) + 1;
      series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    }
  }

  /** Removes the series whose pod has been gone since before the cutoff. */
  expire(exists: (origin: Origin) => boolean, cutoffMs: number): void {
    for (const { series } of this.#metrics) {
      for (const [key, each] of series) {
        if (exists(each.origin)) each.seenAtMs = Date.now();
        else if (each.seenAtMs < cutoffMs && series.delete(key)) this.#size--;
      }
    }
  }

  families(): Family<MetricSeries>[] {
    return this.#metrics.map(({ name, description, type, buckets, series }) => ({
      name,
      help: description,
      type,
      bounds: buckets,
      samples: [...series.values()],
    }));
  }

  #seriesOf(
    { labels: names, buckets, series }: Declared,
    { k8s, host, data }: EventRecord,
  ): MetricSeries | undefined {
    const { namespace = "", podName: pod = "", containerName: container = "" } = k8s ?? {};
    const values = names.map((name) => labelValue(data[name]));
    // Newlines are safe separators, because `labelValue` has escaped any that a value held.
    const key = `${namespace}\n${pod}\n${container}\n${values.join("\n")}`;
    const known = series.get(key);
    if (known) return known;
    if (this.isFull) {
      this.overflowed++;
      return undefined;
    }
    const own = Object.fromEntries(
      names.map((name, index) => [
        name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
        values[index] ?? "",
      ]),
    );
    const labels = { ...own, trace: this.#trace, namespace, pod, container };
    const counts = buckets && Array<number>(buckets.length + 1).fill(0);
    this.#size++;
    return series
      .set(key, {
        labels,
        value: 0,
        counts,
        origin: { k8s, host },
        startMs: Date.now(),
        seenAtMs: Date.now(),
      })
      .get(key);
  }
}
