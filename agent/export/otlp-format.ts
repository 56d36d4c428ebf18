// Converts records and metrics to OTLP's JSON encoding, which writes 64-bit integers as strings:
// https://opentelemetry.io/docs/specs/otlp/#json-protobuf-encoding
import { VERSION } from "../../base/installation.ts";
import type { Family } from "../../base/metrics.ts";
import { printable } from "../../stream/escapes.ts";
import type { Origin, TraceRecord } from "../../stream/records.ts";
import type { MetricSeries } from "./series-table.ts";

const SCOPE = { name: "tracegadget", version: VERSION };
const SEVERITY = { info: 9, warn: 13 };
const CUMULATIVE = 2;

function anyValue(value: unknown): object {
  // Protocol buffers' strings must be UTF-8.
  if (typeof value === "string") return { stringValue: value.isWellFormed() ? value : printable(value) };
  if (typeof value === "boolean") return { boolValue: value };
  if (typeof value === "number")
    return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value };
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  return value ? { kvlistValue: { values: attributes(value) } } : {};
}

function attributes(values: object): object[] {
  return Object.entries(values).flatMap(([key, value]) =>
    value === undefined ? [] : [{ key, value: anyValue(value) }],
  );
}

/** Groups items by the container or node that they came from, and describes each as an OTLP resource. */
function byResource<Item>(
  items: Item[],
  originOf: (item: Item) => Origin,
): [resource: object, own: Item[]][] {
  const groups = Map.groupBy(items, (item) => {
    const { k8s, host } = originOf(item);
    return `${k8s?.namespace} ${k8s?.podUid} ${k8s?.containerName} ${host?.node}`;
  });
  return Array.from(groups.values(), (own) => {
    const { k8s, host, runtime }: Origin = own[0] ? originOf(own[0]) : {};
    const described = {
      "service.name": k8s?.owner?.name ?? k8s?.podName ?? "tracegadget",
      "k8s.node.name": (k8s ?? host)?.node,
      "k8s.namespace.name": k8s?.namespace,
      "k8s.pod.name": k8s?.podName,
      "k8s.pod.uid": k8s?.podUid,
      "k8s.container.name": k8s?.containerName,
      "container.image.name": runtime?.image,
    };
    return [{ attributes: attributes(described) }, own];
  });
}

function logRecord(record: TraceRecord, trace: string): object {
  const { type, time, gadget, data } = record;
  const proc = type === "event" ? record.proc : undefined;
  return {
    timeUnixNano: `${Date.parse(`${time.slice(0, 19)}Z`) / 1000}${time.slice(20, 29)}`,
    severityNumber: type === "lost" ? SEVERITY.warn : SEVERITY.info,
    eventName: `tracegadget.${type}`,
    body: anyValue(data),
    attributes: attributes({
      "tracegadget.trace": trace,
      "tracegadget.gadget": gadget,
      "tracegadget.type": type,
      "process.pid": proc?.pid ?? undefined,
      "process.user.id": proc?.uid ?? undefined,
      "thread.id": proc?.tid ?? undefined,
      "thread.name": proc?.comm ?? undefined,
    }),
  };
}

export function otlpLogs(records: TraceRecord[], trace: string): object {
  const resourceLogs = byResource(records, (record) => record).map(([resource, own]) => ({
    resource,
    scopeLogs: [{ scope: SCOPE, logRecords: own.map((record) => logRecord(record, trace)) }],
  }));
  return { resourceLogs };
}

function metricOf({ name, help, type, bounds }: Family, series: MetricSeries[]): object {
  const dataPoints = series.map(({ labels, value, counts, startMs }) => ({
    attributes: attributes(labels),
    startTimeUnixNano: `${startMs}000000`,
    timeUnixNano: `${Date.now()}000000`,
    ...(counts
      ? {
          sum: value,
          count: String(counts.reduce((sum, count) => sum + count)),
          bucketCounts: counts.map(String),
          explicitBounds: bounds,
        }
      : { asDouble: value }),
  }));
  const data = {
    gauge: { gauge: { dataPoints } },
    counter: { sum: { dataPoints, aggregationTemporality: CUMULATIVE, isMonotonic: true } },
    histogram: { histogram: { dataPoints, aggregationTemporality: CUMULATIVE } },
  };
  return { name, description: help, ...data[type] };
}

export function otlpMetrics(families: Family<MetricSeries>[]): object {
  const all = families.flatMap((family) => family.samples.map((series) => ({ family, series })));
  const resourceMetrics = byResource(all, ({ series }) => series.origin).map(([resource, own]) => {
    const metrics = Array.from(
      Map.groupBy(own, ({ family }) => family),
      ([family, members]) =>
        metricOf(
          family,
          members.map(({ series }) => series),
        ),
    );
    return { resource, scopeMetrics: [{ scope: SCOPE, metrics }] };
  });
  return { resourceMetrics };
}
