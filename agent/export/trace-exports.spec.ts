// The receiver is a fake on loopback, which refuses large requests as a collector does.
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { expect, it, onTestFinished, vi } from "vitest";
import { frameRecords, tasklessHeader, textRecord } from "../../stream/batch.ts";
import { HEADER } from "../../stream/schema.ts";
import { eventually } from "../../test/support/programs.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { TraceExports } from "./trace-exports.ts";

const MIB = 1024 * 1024;
const FIELD = { name: "text", offset: HEADER.size, encoding: { type: "string" } };
const SCHEMA = { gadget: "g", arch: "x64", size: HEADER.size + 8, fields: [FIELD] };
const MANIFEST = { name: "g", fields: {}, metrics: { calls_total: { type: "counter", labels: [] } } };

async function exporting(output) {
  const bodies = [];
  const server = createServer((request, response) => {
    void buffer(request).then((packed) => {
      const body = gunzipSync(packed);
      if (body.length <= 4 * MIB) bodies.push(JSON.parse(body));
      response.writeHead(body.length <= 4 * MIB ? 200 : 413).end("{}");
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const otlp = [{ name: "fake", endpoint: `http://127.0.0.1:${server.address().port}` }];
  vi.stubEnv("EXPORTS", JSON.stringify({ otlp, otlpInterval: "1s" }));
  const log = new TraceLog("n1", 64 * MIB);
  const exports = new TraceExports({ log, podExists: () => true, spend: (work) => work() });
  exports.update({ metadata: { namespace: "shop", name: "t" }, spec: { output } }, MANIFEST);
  onTestFinished(() => {
    exports.stop();
    vi.unstubAllEnvs();
    server.close();
  });
  const appendEvent = (text, id = 0, origin = {}) => {
    const records = frameRecords([textRecord(tasklessHeader(), Buffer.from(text))]);
    records.writeUInt32LE(id, 4);
    log.appendBatch({
      kind: "batch",
      schema: SCHEMA,
      origins: new Map([[id, origin]]),
      clockOffsetNs: 0n,
      count: 1,
      records,
    });
  };
  const logRecords = (type) =>
    bodies
      .flatMap(({ resourceLogs }) => resourceLogs.flatMap(({ scopeLogs }) => scopeLogs[0].logRecords))
      .filter(({ eventName }) => eventName === `tracegadget.${type}`)
      .map(({ body }) => Object.fromEntries(body.kvlistValue.values.map(({ key, value }) => [key, value])));
  return { log, exports, bodies, appendEvent, logRecords };
}

it("sends large events in several requests, and counts one that fits in none", async () => {
  const { exports, appendEvent, logRecords } = await exporting({ otlpLogs: "fake" });
  appendEvent("\x01".repeat(MIB));
  const numbers = Array.from({ length: 50 }, (_, number) => number);
  for (const number of numbers) appendEvent(`${number}${"\x01".repeat(48 * 1024)}`);
  await eventually(() =>
    expect(logRecords("event").map(({ text }) => Number.parseInt(text.stringValue, 10))).toEqual(numbers),
  );
  expect(logRecords("lost")).toMatchObject([{ count: { intValue: "1" } }]);
  expect(exports.drops()).toEqual([["otlpLogs=fake", 1]]);
});

it("sends a large summary as several, with every row once", async () => {
  const { log, logRecords } = await exporting({ otlpLogs: "fake" });
  const rows = Array.from({ length: 3000 }, (_, number) => [[`${number}`.padEnd(2000)], 1]);
  const view = { gadget: "g", series: [{ label: "l", kind: "counts", expressions: [] }], by: "none", top: 0 };
  log.appendSummary({ endMs: 1, view, parts: [{ origin: {}, series: 0, rows }], more: false });
  await eventually(() => {
    const received = logRecords("summary").flatMap((summary) => summary.rows.arrayValue.values);
    expect([received.length, new Set(received.map((row) => JSON.stringify(row))).size]).toEqual([3000, 3000]);
  });
});

it("sends the series of many pods with long names in several requests", async () => {
  const { bodies, appendEvent } = await exporting({ otlpMetrics: "fake" });
  for (let id = 0; id < 2000; id++)
    appendEvent("", id, {
      k8s: { podName: `${id}`.padEnd(253, "p"), podUid: id, owner: { name: "\x01".repeat(253) } },
    });
  await eventually(() => {
    const resources = bodies.flatMap(({ resourceMetrics }) =>
      resourceMetrics.map(({ resource }) => resource),
    );
    expect(new Set(resources.map((it) => JSON.stringify(it))).size).toBe(2000);
  });
});
