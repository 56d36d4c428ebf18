import type { Family, Sample } from "../../base/metrics.ts";
import { type Manifest, type MetricSpec, metricName } from "../../catalogue/manifest.ts";
import { printable } from "../../stream/escapes.ts";
import type { EventRecord, Origin } from "../../stream/records.ts";
import { unitOf } from "./metric-units.ts";
import { isRunning, ProcessValues, type Task } from "./process-values.ts";

const MAX_LABEL_LENGTH = 128;
/** Every label of a metric has this value in the series that takes what `seriesPerContainer` has no room for. */
const OTHER = "other";

type Observed = Origin & Pick<EventRecord, "data"> & Partial<Pick<EventRecord, "proc">>;

type Totals = Pick<Sample, "value" | "counts">;

export interface MetricDescription extends Omit<Family, "samples"> {
  unit: string | undefined;
}

/** The value of one pod's series at one time, as OTLP has it. */
export interface Point extends Sample {
  metric: MetricDescription;
  origin: Origin;
  startMs: number;
  timeMs: number;
}

/** A StatefulSet gives a new pod the name of the one that it replaces. Only their UIDs tell them apart. */
interface Pod {
  name: string;
  isReplaced: boolean;
}

export interface MetricSeries extends Sample {
  /** The values of all its labels. The series of pods with the same name have the same key. */
  key: string;
  pod: Pod;
  origin: Origin;
  startMs: number;
  changedAtMs: number;
  /** When the series last changed or its pod was last known to exist, whichever is later. */
  seenAtMs: number;
  /** The totals of the expired series that had the same key. */
  inherited?: Totals | undefined;
  /** Set for a gauge with `acrossProcesses`. */
  processes?: ProcessValues | undefined;
}

interface Declared extends MetricSpec {
  described: MetricDescription;
  /** Converts a field in nanoseconds to seconds. It is 1 for any other unit, and for a ratio. */
  divisor: number;
  /** The series by pod UID and container, and then by the values of the metric's own labels. */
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

function sumOf(totals: (Totals | undefined)[]): Totals {
  const parts = totals.filter((part) => part !== undefined);
  const sum = (read: (part: Totals) => number | undefined): number =>
    parts.reduce((total, part) => total + (read(part) ?? 0), 0);
  return {
    value: sum(({ value }) => value),
    counts: parts[0]?.counts?.map((_, bucket) => sum(({ counts }) => counts?.[bucket])),
  };
}

/** Prometheus knows a pod only by its name, so the pods that have had one name share their series. */
function seriesByName(metric: Declared): MetricSeries[] {
  return [...Map.groupBy(allSeries(metric), ({ key }) => key).values()].flatMap((namesakes) => {
    const latest = namesakes.findLast(({ pod }) => !pod.isReplaced) ?? namesakes.at(-1);
    if (!latest) return [];
    const isAlone = namesakes.length === 1 && !latest.inherited;
    if (isAlone || metric.type === "gauge") return latest;
    return { ...latest, ...sumOf(namesakes.flatMap((series) => [series, series.inherited])) };
  });
}

/** Keeps the totals in Prometheus from falling when a replaced pod's series expire. */
function bequeath(expired: MetricSeries[], metric: Declared): void {
  if (expired.length === 0 || metric.type === "gauge") return;
  const heirs = new Map(allSeries(metric).map((series) => [series.key, series]));
  for (const series of expired) {
    const heir = heirs.get(series.key);
    if (heir) heir.inherited = sumOf([series, series.inherited, heir.inherited]);
  }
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
  /** The pods that have series, by name and UID. */
  readonly #pods = new Map<string, Pod>();
  #size = 0;

  constructor(manifest: Manifest, trace: string, maxSeries: number, checkTask = isRunning) {
    this.#trace = trace;
    this.#maxSeries = maxSeries;
    this.#isRunning = checkTask;
    this.#metrics = Object.entries(manifest.metrics).map(([name, spec]) => ({
      ...spec,
      described: {
        name: metricName(manifest, name),
        help: spec.description,
        type: spec.type,
        bounds: spec.buckets,
        unit: unitOf(name, spec, manifest.fields),
      },
      divisor: manifest.fields[spec.field ?? ""]?.unit === "nanoseconds" && !spec.dividedBy ? 1e9 : 1,
      containers: new Map(),
    }));
  }

  get isFull(): boolean {
    return this.#size >= this.#maxSeries;
  }

  observe(event: Observed): void {
    const { namespace = "", podName = "", podUid = "", containerName = "" } = event.k8s ?? {};
    const container = `${namespace}\n${podName}\n${podUid}\n${containerName}`;
    for (const metric of this.#metrics) {
      const value = measure(metric, event);
      if (value === undefined) continue;
      const series = this.#seriesOf(metric, container, event);
      if (!series) continue;
      series.changedAtMs = Date.now();
      series.seenAtMs = series.changedAtMs;
      // A pod's image can be changed in place.
      series.origin.runtime = event.runtime;
      if (!series.processes) series.value = metric.type === "gauge" ? value : series.value + value;
      else if (!series.processes.set(taskOf(metric, event), value)) this.overflowed++;
      if (!series.counts || !metric.buckets) continue;
      const bucket = metric.buckets.findLastIndex((bound) => bound < value) + 1;
      series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    }
  }

  /** Removes the series whose pod has been gone since before the cutoff, and the values of ended processes. */
  expire(exists: (origin: Origin) => boolean, cutoffMs: number): void {
    for (const metric of this.#metrics) {
      const expired: MetricSeries[] = [];
      for (const [container, series] of metric.containers) {
        for (const [key, each] of series) {
          if (!each.pod.isReplaced && exists(each.origin)) each.seenAtMs = Date.now();
          else if (each.seenAtMs < cutoffMs && series.delete(key)) expired.push(each);
        }
        if (series.size === 0) metric.containers.delete(container);
      }
      this.#size -= expired.length;
      bequeath(expired, metric);
    }
    const inUse = new Set(this.#metrics.flatMap(allSeries).map(({ pod }) => pod));
    for (const [key, pod] of this.#pods) if (!inUse.has(pod)) this.#pods.delete(key);
    this.#combineProcesses();
  }

  /** The metrics for Prometheus. */
  families(): Family<MetricSeries>[] {
    this.#combineProcesses();
    return this.#metrics.map((metric) => ({ ...metric.described, samples: seriesByName(metric) }));
  }

  /**
   * The metrics for OTLP, where each pod counts from zero. A replaced pod has only the series that have changed
   * since `sinceMs`, each as of that change, so that its last counts arrive and its series then end.
   */
  points(sinceMs: number): Point[] {
    this.#combineProcesses();
    const nowMs = Date.now();
    return this.#metrics.flatMap((metric) =>
      allSeries(metric)
        .filter(({ pod, changedAtMs }) => !pod.isReplaced || changedAtMs >= sinceMs)
        .map(({ labels, value, counts, origin, startMs, pod, changedAtMs }) => ({
          metric: metric.described,
          labels,
          value,
          counts: counts?.slice(),
          origin,
          startMs,
          timeMs: pod.isReplaced ? changedAtMs : nowMs,
        })),
    );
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

  /** A pod that is new to the table replaces every earlier one with its name. */
  #podOf({ k8s }: Origin): Pod {
    const name = `${k8s?.namespace}\n${k8s?.podName}`;
    const key = `${name}\n${k8s?.podUid}`;
    const known = this.#pods.get(key);
    if (known) return known;
    for (const earlier of this.#pods.values()) earlier.isReplaced ||= earlier.name === name;
    const pod = { name, isReplaced: false };
    this.#pods.set(key, pod);
    return pod;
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
      key: [namespace, pod, container, ...values].join("\n"),
      pod: this.#podOf({ k8s }),
      labels: { ...own, trace: this.#trace, namespace, pod, container },
      value: 0,
      counts: metric.buckets && Array<number>(metric.buckets.length + 1).fill(0),
      processes: metric.acrossProcesses && new ProcessValues(metric.acrossProcesses),
      origin: { k8s, host },
      startMs: Date.now(),
      changedAtMs: Date.now(),
      seenAtMs: Date.now(),
    };
  }
}
