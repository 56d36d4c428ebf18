import type { Family, Sample } from "../../base/metrics.ts";
import { type Manifest, type MetricSpec, metricName } from "../../catalogue/manifest.ts";
import { printable } from "../../stream/escapes.ts";
import type { EventRecord, Origin } from "../../stream/records.ts";
import { isRunning, ProcessValues, type Task } from "./process-values.ts";

const MAX_LABEL_LENGTH = 128;
/** Every label of a metric has this value in the series that takes what `seriesPerContainer` has no room for. */
const OTHER = "other";

type Observed = Origin & Pick<EventRecord, "data"> & Partial<Pick<EventRecord, "proc">>;

export interface MetricSeries extends Sample {
  origin: Origin;
  startMs: number;
  /** When the series last changed or its pod was last known to exist, whichever is later. */
  seenAtMs: number;
  /** Set for a gauge with `acrossProcesses`. */
  processes?: ProcessValues | undefined;
}

interface Declared extends MetricSpec {
  name: string;
  /** Converts a field in nanoseconds to seconds. It is 1 for any other unit, and for a ratio. */
  divisor: number;
  /** The series by container, and then by the values of the metric's own labels. */
  containers: Map<string, Map<string, MetricSeries>>;
}

function labelValue(value: unknown): string {
  const text = typeof value === "string" ? value : JSON.stringify(value ?? "").replace(/^""$/, "");
  return printable(text.slice(0, MAX_LABEL_LENGTH));
}

function matches(wanted: NonNullable<MetricSpec["when"]>, { data }: Observed): boolean {
  return Object.entries(wanted).every(([name, values]) => values.some((value) => value === data[name]));
}

/** Returns undefined if the metric skips this event. */
function measure(
  { field, plus, dividedBy, when, type, divisor }: Declared,
  event: Observed,
): number | undefined {
  if (when && !matches(when, event)) return undefined;
  const read = (name: string | undefined, otherwise: number): unknown =>
    name === undefined ? otherwise : event.data[name];
  const [given, added, whole] = [read(field, 1), read(plus, 0) ?? 0, read(dividedBy, 1)];
  if (typeof given !== "number" || typeof added !== "number" || typeof whole !== "number") return undefined;
  const value = (given + added) / whole / divisor;
  return !Number.isFinite(value) || (value < 0 && type === "counter") ? undefined : value;
}

function taskOf({ perThreadWhen }: Declared, event: Observed): Task {
  const pid = event.proc?.pid ?? 0;
  return { pid, tid: perThreadWhen && matches(perThreadWhen, event) ? (event.proc?.tid ?? pid) : pid };
}

function allSeries({ containers }: Declared): MetricSeries[] {
  return [...containers.values()].flatMap((series) => [...series.values()]);
}

/**
 * Turns one trace's events into the metrics that its gadget declares, up to a limit on the number of series.
 */
export class SeriesTable {
  /** The number of observations dropped because the table had no room for a new series, or a gauge for a process. */
  overflowed = 0;
  readonly #metrics: Declared[];
  readonly #trace: string;
  readonly #maxSeries: number;
  readonly #isRunning: (task: Task) => boolean;
  #size = 0;

  constructor(manifest: Manifest, trace: string, maxSeries: number, checkTask = isRunning) {
    this.#trace = trace;
    this.#maxSeries = maxSeries;
    this.#isRunning = checkTask;
    this.#metrics = Object.entries(manifest.metrics).map(([name, spec]) => ({
      ...spec,
      name: metricName(manifest, name),
      divisor: manifest.fields[spec.field ?? ""]?.unit === "nanoseconds" && !spec.dividedBy ? 1e9 : 1,
      containers: new Map(),
    }));
  }

  get isFull(): boolean {
    return this.#size >= this.#maxSeries;
  }

  observe(event: Observed): void {
    const { namespace = "", podName = "", containerName = "" } = event.k8s ?? {};
    const container = `${namespace}\n${podName}\n${containerName}`;
    for (const metric of this.#metrics) {
      const value = measure(metric, event);
      if (value === undefined) continue;
      const series = this.#seriesOf(metric, container, event);
      if (!series) continue;
      series.seenAtMs = Date.now();
      if (!series.processes) series.value = metric.type === "gauge" ? value : series.value + value;
      else if (!series.processes.set(taskOf(metric, event), value)) this.overflowed++;
      if (!series.counts || !metric.buckets) continue;
      const bucket = metric.buckets.findLastIndex((bound) => bound < value) + 1;
      series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    }
  }

  /** Removes the series whose pod has been gone since before the cutoff, and the values of ended processes. */
  expire(exists: (origin: Origin) => boolean, cutoffMs: number): void {
    for (const { containers } of this.#metrics) {
      for (const [container, series] of containers) {
        for (const [key, each] of series) {
          if (exists(each.origin)) each.seenAtMs = Date.now();
          else if (each.seenAtMs < cutoffMs && series.delete(key)) this.#size--;
        }
        if (series.size === 0) containers.delete(container);
      }
    }
    this.#combineProcesses();
  }

  families(): Family<MetricSeries>[] {
    this.#combineProcesses();
    return this.#metrics.map((metric) => ({
      name: metric.name,
      help: metric.description,
      type: metric.type,
      bounds: metric.buckets,
      samples: allSeries(metric),
    }));
  }

  /** Sets each gauge with `acrossProcesses` from the processes that are still running. */
  #combineProcesses(): void {
    // Several gauges usually hold the same process, which is looked up only once.
    const answers = new Map<number, boolean>();
    const isKept = (task: Task): boolean => {
      const answer = answers.get(task.tid) ?? this.#isRunning(task);
      answers.set(task.tid, answer);
      return answer;
    };
    for (const series of this.#metrics.filter((metric) => metric.acrossProcesses).flatMap(allSeries)) {
      series.processes?.keepOnly(isKept);
      series.value = series.processes?.combined ?? 0;
    }
  }

  #seriesOf(metric: Declared, container: string, event: Observed): MetricSeries | undefined {
    const series = metric.containers.get(container) ?? new Map<string, MetricSeries>();
    const given = metric.labels.map((name) => labelValue(event.data[name]));
    // Newlines are safe separators, because `labelValue` has escaped any that a value held.
    const known = series.get(given.join("\n"));
    if (known) return known;
    const values = series.size < (metric.seriesPerContainer ?? Infinity) ? given : given.map(() => OTHER);
    const key = values.join("\n");
    if (series.has(key)) return series.get(key);
    if (this.isFull) {
      this.overflowed++;
      return undefined;
    }
    this.#size++;
    metric.containers.set(container, series);
    return series.set(key, this.#newSeries(metric, values, event)).get(key);
  }

  #newSeries(metric: Declared, values: string[], { k8s, host }: Origin): MetricSeries {
    const { namespace = "", podName: pod = "", containerName: container = "" } = k8s ?? {};
    const own = Object.fromEntries(
      metric.labels.map((name, index) => [
        name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
        values[index] ?? "",
      ]),
    );
    return {
      labels: { ...own, trace: this.#trace, namespace, pod, container },
      value: 0,
      counts: metric.buckets && Array<number>(metric.buckets.length + 1).fill(0),
      processes: metric.acrossProcesses && new ProcessValues(metric.acrossProcesses),
      origin: { k8s, host },
      startMs: Date.now(),
      seenAtMs: Date.now(),
    };
  }
}
