// Metrics as plain data, and the endpoint that Prometheus scrapes.
import { createHash, timingSafeEqual } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import type { Metric, Registry } from "prom-client";
import { messageOf } from "./error.ts";
import { addressOf, closeSignal, Listener } from "./listener.ts";
import { log, portSetting } from "./service.ts";
import { Turns } from "./turns.ts";

/**
 * The limits are low because each connection can hold a whole response in memory if its caller does not read.
 */
const CONNECTIONS = { total: 16, perAddress: 8 };

export interface Sample {
  labels: Record<string, string>;
  /** For a histogram, the sum. */
  value: number;
  /**
   * A histogram's count in each bucket (not cumulative), followed by the count of values above every bound.
   */
  counts?: number[];
}

export interface Family<Own extends Sample = Sample> {
  name: string;
  help: string;
  type: "counter" | "gauge" | "histogram";
  bounds?: number[];
  samples: Own[];
}

function valuesOf({ name, bounds = [], samples }: Family): object[] {
  return samples.flatMap(({ labels, value, counts }): object[] => {
    if (!counts) return [{ labels, value }];
    let total = 0;
    return [
      ...counts.map((count, index) => ({
        metricName: `${name}_bucket`,
        labels: { ...labels, le: bounds[index] ?? "+Inf" },
        value: (total += count),
      })),
      { metricName: `${name}_sum`, labels, value },
      { metricName: `${name}_count`, labels, value: total },
    ];
  });
}

let ownProcess: Registry | undefined;

/**
 * Renders metrics in Prometheus's text format. Families with the same name and type, as from two traces of
 * one gadget, are merged. prom-client is not loaded until the first scrape.
 */
export async function expose(families: Family[]): Promise<string> {
  const client = (await import("prom-client")).default;
  if (!ownProcess) {
    ownProcess = new client.Registry();
    client.collectDefaultMetrics({ register: ownProcess, eventLoopMonitoringPrecision: 1000 });
    // prom-client names three gauges as if they were counters. Without a type they pass promtool's check, and
    // keep the names that dashboards use.
    for (const metric of ownProcess.getMetricsAsArray())
      if (/^nodejs_active_\w+_total$/.test(metric.name)) Object.assign(metric, { type: "untyped" });
  }
  const registry = client.Registry.merge([ownProcess]);
  for (const [name, [first, ...others]] of Map.groupBy(families, (family) => family.name)) {
    if (!first) continue;
    const values = [first, ...others.filter(({ type }) => type === first.type)].flatMap(valuesOf);
    registry.registerMetric({
      name,
      get: () => ({ name, help: first.help, type: first.type, values }),
    } as unknown as Metric);
  }
  return registry.metrics();
}

/** The file is read each time, so that the token can rotate. */
async function mayScrape({ headers }: IncomingMessage, tokenFile: string | undefined): Promise<boolean> {
  if (!tokenFile) return true;
  const token = (await readFile(tokenFile, "utf8")).trim();
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return token !== "" && timingSafeEqual(digest(headers.authorization ?? ""), digest(`Bearer ${token}`));
}

/** Does nothing unless the chart has turned metrics on. */
export function serveMetrics(collect: () => Family[]): void {
  if (!process.env.METRICS) return;
  const turns = new Turns({ parallel: 1, rests: true });
  const answer = async (
    request: IncomingMessage,
    closed: AbortSignal,
  ): Promise<[status: number, text: string]> => {
    if (request.url !== "/metrics") return [404, "metrics are at /metrics\n"];
    if (!(await mayScrape(request, process.env.METRICS_TOKEN_FILE)))
      return [401, "send the token from the chart's metrics.tokenSecret\n"];
    return [200, await turns.run(addressOf(request.socket), () => expose(collect()), closed)];
  };
  void Listener.plain(CONNECTIONS, (request, response) => {
    const closed = closeSignal(response);
    void answer(request, closed)
      .catch((error: unknown): [number, string] => {
        if (!closed.aborted) log.warn(`cannot serve metrics: ${messageOf(error)}`);
        return [500, "see the log\n"];
      })
      .then(([status, text]) =>
        response.writeHead(status, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" }).end(text),
      );
  }).listen(portSetting("METRICS_PORT", 9090));
}
