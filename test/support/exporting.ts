// A trace's log with the agent's real exporters on it, and no gadget.
import { onTestFinished, vi } from "vitest";
import { TraceExports } from "../../agent/export/trace-exports.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { frameRecords, tasklessHeader, textRecord } from "../../stream/batch.ts";
import { HEADER } from "../../stream/schema.ts";

const FIELD = { name: "text", offset: HEADER.size, encoding: { type: "string" } };
const SCHEMA = { gadget: "g", arch: "x64", size: HEADER.size + 8, fields: [FIELD] };
const MANIFEST = { name: "g", fields: {}, metrics: { calls_total: { type: "counter", labels: [] } } };

/** Exports `outputs`, such as "otlpLogs", to one destination, whose name is "c". */
export function startExports(
  outputs,
  destination,
  { policy, manifest = MANIFEST, replayBytes = 64 << 20 } = {},
) {
  const otlp = [{ name: "c", ...destination }];
  vi.stubEnv("EXPORTS", JSON.stringify({ otlp, otlpInterval: "200ms", ...policy }));
  const log = new TraceLog("n1", replayBytes);
  const exports = new TraceExports({ log, podExists: () => true, spend: (work) => work() });
  const output = Object.fromEntries(outputs.map((name) => [name, "c"]));
  exports.update({ metadata: { namespace: "shop", name: "t" }, spec: { output } }, manifest);
  onTestFinished(() => {
    exports.stop(0);
    vi.unstubAllEnvs();
  });
  const appendEvent = (text, id = 0, origin = {}) => {
    const records = frameRecords([textRecord(tasklessHeader(), Buffer.from(text))]);
    records.writeUInt32LE(id, 4);
    const origins = new Map([[id, origin]]);
    log.appendBatch({ kind: "batch", schema: SCHEMA, origins, clockOffsetNs: 0n, count: 1, records });
  };
  const problems = () => exports.problems().map(({ message }) => message);
  return { log, exports, appendEvent, problems };
}

function plainValue({ kvlistValue, arrayValue, intValue, ...scalar }) {
  if (kvlistValue) return plainAttributes(kvlistValue.values);
  if (arrayValue) return (arrayValue.values ?? []).map(plainValue);
  return intValue === undefined ? (Object.values(scalar)[0] ?? null) : Number(intValue);
}

export function plainAttributes(attributes = []) {
  return Object.fromEntries(attributes.map(({ key, value = {} }) => [key, plainValue(value)]));
}

/** The log records of one type in some requests in OTLP's JSON, with plain objects for attributes and bodies. */
export function logRecordsIn(requests, type) {
  return requests
    .flatMap(({ resourceLogs = [] }) => resourceLogs)
    .flatMap(({ resource, scopeLogs }) => scopeLogs[0].logRecords.map((record) => ({ ...record, resource })))
    .filter(({ eventName }) => eventName === `tracegadget.${type}`)
    .map((record) => ({
      ...record,
      resource: plainAttributes(record.resource.attributes),
      attributes: plainAttributes(record.attributes),
      body: plainValue(record.body),
    }));
}

/** Likewise for the data points, each with its metric's name and unit. */
export function dataPointsIn(requests) {
  return requests
    .flatMap(({ resourceMetrics = [] }) => resourceMetrics)
    .flatMap(({ resource, scopeMetrics }) =>
      scopeMetrics[0].metrics.flatMap(({ name, unit, sum, gauge, histogram }) => {
        const { dataPoints, ...kind } = sum ?? gauge ?? histogram;
        const common = { name, unit, ...kind, resource: plainAttributes(resource.attributes) };
        return dataPoints.map((point) => ({
          ...point,
          ...common,
          attributes: plainAttributes(point.attributes),
        }));
      }),
    );
}
