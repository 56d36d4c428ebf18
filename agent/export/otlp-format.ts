// Converts records and metrics to OTLP's JSON encoding, which writes 64-bit integers as strings:
// https://opentelemetry.io/docs/specs/otlp/#json-protobuf-encoding
import { VERSION } from "../../base/installation.ts";
import { printable } from "../../stream/escapes.ts";
import type { Origin, TraceRecord } from "../../stream/records.ts";
import { type ResourceSettings, resourceAttributes, resourceKey } from "./otlp-resource.ts";
import type { MetricDescription, Point } from "./series-table.ts";

const SCOPE = { name: "tracegadget", version: VERSION };
const SEVERITY = { info: 9, warn: 13 };
const CUMULATIVE = 2;

function anyValue(value: unknown): object {
  // Protocol buffers' strings must be UTF-8.
  if (typeof value === "string") return { stringValue: value.isWellFormed() ? value : printable(value) };
  if (typeof value === "boolean") return { boolValue: value };
  if (typeof value === "number") {
    if (Number.isSafeInteger(value)) return { intValue: String(value) };
    return { doubleValue: Number.isFinite(value) ? value : String(value) };
  }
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
  settings: ResourceSettings,
): [resource: object, own: Item[]][] {
  const groups = Map.groupBy(items, (item) => resourceKey(originOf(item)));
  return Array.from(groups.values(), (own) => [
    { attributes: attributes(resourceAttributes(own[0] ? originOf(own[0]) : {}, settings)) },
    own,
  ]);
}

function logRecord(record: TraceRecord, trace: string, observedTimeUnixNano: string): object {
  const { type, time, gadget, data } = record;
  const proc = type === "event" ? record.proc : undefined;
  return {
    timeUnixNano: `${Date.parse(`${time.slice(0, 19)}Z`) / 1000}${time.slice(20, 29)}`,
    observedTimeUnixNano,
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

export function otlpLogs(records: TraceRecord[], trace: string, settings: ResourceSettings): object {
  const now = `${Date.now()}000000`;
  const resourceLogs = byResource(records, (record) => record, settings).map(([resource, own]) => ({
    resource,
    scopeLogs: [{ scope: SCOPE, logRecords: own.map((record) => logRecord(record, trace, now)) }],
  }));
  return { resourceLogs };
}

function metricOf({ name, help, unit, type, bounds }: MetricDescription, points: Point[]): object {
  const dataPoints = points.map(({ labels, value, counts, startMs, timeMs }) => ({
    attributes: attributes(labels),
    startTimeUnixNano: `${startMs}000000`,
    timeUnixNano: `${timeMs}000000`,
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
  return { name, description: help, unit, ...data[type] };
}

export function otlpMetrics(points: Point[], settings: ResourceSettings): object {
  const resourceMetrics = byResource(points, ({ origin }) => origin, settings).map(([resource, own]) => {
    const metrics = Array.from(
      Map.groupBy(own, ({ metric }) => metric),
      ([metric, members]) => metricOf(metric, members),
    );
    return { resource, scopeMetrics: [{ scope: SCOPE, metrics }] };
  });
  return { resourceMetrics };
}
