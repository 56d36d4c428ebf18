// The receiver is a fake on loopback, which refuses large requests as a collector does.
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { expect, it, onTestFinished, vi } from "vitest";
import { log } from "../../base/service.ts";
import { logRecordsIn, startExports } from "../../test/support/exporting.ts";
import { eventually } from "../../test/support/programs.ts";

const MIB = 1024 * 1024;

async function exporting(output, { limitBytes = 4 * MIB, path = "" } = {}) {
  const [bodies, refused] = [[], []];
  const server = createServer((request, response) => {
    void buffer(request).then((packed) => {
      const body = gunzipSync(packed);
      if (body.length <= limitBytes) bodies.push({ ...JSON.parse(body), url: request.url });
      else refused.push(body.length);
      response.writeHead(body.length <= limitBytes ? 200 : 413).end("{}");
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const started = startExports([output], { endpoint: `http://127.0.0.1:${server.address().port}${path}` });
  onTestFinished(async () => {
    await started.exports.stop().drained;
    server.close();
  });
  const logRecords = (type) => logRecordsIn(bodies, type).map(({ body }) => body);
  return { ...started, server, bodies, refused, logRecords };
}

it("sends large events in several requests, and counts one that fits in none", async () => {
  const { exports, appendEvent, logRecords, refused } = await exporting("otlpLogs");
  appendEvent("\x01".repeat(MIB));
  const numbers = Array.from({ length: 50 }, (_, number) => number);
  for (const number of numbers) appendEvent(`${number}${"\x01".repeat(48 * 1024)}`);
  await eventually(() =>
    expect(logRecords("event").map(({ text }) => Number.parseInt(text, 10))).toEqual(numbers),
  );
  expect(logRecords("lost")).toMatchObject([{ count: 1 }]);
  expect([exports.drops(), refused]).toEqual([[["otlpLogs=c", 1]], []]);
});

it("halves a request after a 413, under an endpoint that has a path and a query", async () => {
  const { exports, appendEvent, logRecords, bodies } = await exporting("otlpLogs", {
    limitBytes: 5000,
    path: "/otlp/?tenant=a",
  });
  const texts = Array.from({ length: 100 }, (_, number) => `${number}`);
  for (const text of texts) appendEvent(text);
  await exports.stop().drained;
  expect([logRecords("event").map(({ text }) => text), bodies[0].url]).toEqual([
    texts,
    "/otlp/v1/logs?tenant=a",
  ]);
});

it("logs how much a deleted trace could not send in its time, and why", async () => {
  const warn = vi.spyOn(log, "warn");
  const { exports, appendEvent, problems, server } = await exporting("otlpLogs");
  await once(server.close(), "close");
  for (const text of ["a", "b", "c"]) appendEvent(text);
  await eventually(() => expect(problems()).toHaveLength(1));
  await exports.stop(10).drained;
  expect(warn).toHaveBeenLastCalledWith(
    { trace: "t", output: "otlpLogs=c", dropped: 3, cause: "it cannot be reached (ECONNREFUSED)" },
    "export ended with drops",
  );
});

it("sends a large summary as several, with every row once", async () => {
  const { log: traceLog, logRecords } = await exporting("otlpLogs");
  const rows = Array.from({ length: 3000 }, (_, number) => [[`${number}`.padEnd(2000)], 1]);
  const view = { gadget: "g", series: [{ label: "l", kind: "counts", expressions: [] }], by: "none", top: 0 };
  traceLog.appendSummary({ endMs: 1, view, parts: [{ origin: {}, series: 0, rows }], more: false });
  await eventually(() => {
    const received = logRecords("summary").flatMap((summary) => summary.rows);
    expect([received.length, new Set(received.map((row) => JSON.stringify(row))).size]).toEqual([3000, 3000]);
  });
});

it("sends the series of many pods with long names in several requests", async () => {
  const { bodies, appendEvent } = await exporting("otlpMetrics");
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
