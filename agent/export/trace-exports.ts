import type { Family } from "../../base/metrics.ts";
import { parseDurationMs } from "../../base/quantities.ts";
import { log } from "../../base/service.ts";
import { exportPolicy, type OtlpDestination } from "../../catalogue/export-policy.ts";
import type { Manifest } from "../../catalogue/manifest.ts";
import { traceLabel } from "../../crds/names.ts";
import { type Problem } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";
import type { Origin, TraceRecord } from "../../stream/records.ts";
import type { LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { type LogDestination, LogShipper } from "./log-shipper.ts";
import { MetricsPusher } from "./metrics-pusher.ts";
import { OtlpClient } from "./otlp-client.ts";
import { otlpLogs, otlpMetrics } from "./otlp-format.ts";
import { resourceSettings } from "./otlp-resource.ts";
import { isRunning } from "./process-values.ts";
import { feedRecords } from "./record-feed.ts";
import { SeriesTable } from "./series-table.ts";
import { stdoutDestination } from "./stdout.ts";

const SWEEP_INTERVAL_MS = 5000;
/** How long an output that has been stopped may take to send what remains. It covers a collector's restart. */
const DRAIN_MS = 30_000;
/** A draining output keeps its trace's log in memory, outside any quota, so only a few get the full time. */
const MAX_LONG_DRAINS = 4;
const SHORT_DRAIN_MS = 5000;

interface Sender {
  dropped: number;
  problem: string | undefined;
  stop(withinMs: number): Promise<void>;
}

let drainingOutputs = 0;

async function drain(
  sender: Sender,
  names: { trace: string; output: string },
  withinMs: number,
): Promise<void> {
  await sender.stop(++drainingOutputs > MAX_LONG_DRAINS ? Math.min(withinMs, SHORT_DRAIN_MS) : withinMs);
  drainingOutputs--;
  if (sender.dropped > 0)
    log.warn({ ...names, dropped: sender.dropped, cause: sender.problem }, "export ended with drops");
}

export interface ExportSurroundings {
  log: TraceLog;
  podExists(origin: Origin): boolean;
  /** Runs a function and charges its CPU time to the trace. */
  spend<Result>(work: () => Result): Result;
}

/**
 * Starts and stops one trace's exporters to match its `spec.output`. The exporters keep running while the
 * gadget is reloaded or paused.
 */
export class TraceExports {
  readonly #surroundings: ExportSurroundings;
  readonly #policy = exportPolicy();
  readonly #resource = resourceSettings(this.#policy.resourceAttributes);
  readonly #spend = <Result>(work: () => Result): Result => this.#surroundings.spend(work);
  /** The running exporters, keyed by an output name such as "stdout" or "otlpLogs=collector". */
  readonly #senders = new Map<string, Sender>();
  #metrics: { declared: string; table: SeriesTable; reader: LogReader; sweep: NodeJS.Timeout } | undefined;
  #isScraped = false;
  #trace = "";

  constructor(surroundings: ExportSurroundings) {
    this.#surroundings = surroundings;
  }

  /** The spec must have passed `checkOutput`. */
  update({ metadata, spec: { output = {} } }: Trace, manifest: Manifest): void {
    const trace = traceLabel(metadata);
    this.#trace = trace;
    this.#isScraped = output.prometheus ?? false;
    const table = this.#tableFor(output.prometheus || output.otlpMetrics ? manifest : undefined);
    const wanted = new Map<string, () => Sender>();
    if (output.stdout) wanted.set("stdout", () => this.#ship(stdoutDestination(trace, this.#spend)));
    for (const destination of this.#policy.otlp) {
      const { name } = destination;
      if (name === output.otlpLogs) wanted.set(`otlpLogs=${name}`, () => this.#shipLogs(destination));
      if (name === output.otlpMetrics && table)
        wanted.set(`otlpMetrics=${name}`, () => this.#pushMetrics(table, destination));
    }
    void this.#stopSenders((name) => !wanted.has(name));
    for (const [name, start] of wanted) if (!this.#senders.has(name)) this.#senders.set(name, start());
  }

  /** The outputs go on to send what remains. `drained` says when they have finished. */
  stop(withinMs = DRAIN_MS): { drained: Promise<unknown> } {
    const drained = this.#stopSenders(() => true, withinMs);
    this.#tableFor(undefined);
    return { drained };
  }

  problems(): Problem[] {
    const { node } = this.#surroundings.log;
    const problems = [...this.#senders].flatMap(([name, { problem, dropped }]) =>
      problem
        ? [
            {
              node,
              reason: "ExportFailed" as const,
              message: `cannot export to ${name}: ${problem}; ${dropped} dropped so far`,
            },
          ]
        : [],
    );
    const table = this.#metrics?.table;
    if (!table?.isFull || table.overflowed === 0) return problems;
    const message = `it has its ${this.#policy.maxSeries} series here, and leaves new ones out; narrow the selection (the chart's exports.maxSeries)`;
    return [...problems, { node, reason: "TooManySeries", message }];
  }

  /** For each output, the number of records, data points or observations that were dropped. */
  drops(): [output: string, count: number][] {
    const drops = Array.from(this.#senders, ([name, { dropped }]): [string, number] => [name, dropped]);
    return this.#metrics ? [...drops, ["series", this.#metrics.table.overflowed]] : drops;
  }

  /** The metrics to show on the agent's Prometheus endpoint. */
  scraped(): Family[] {
    return (this.#isScraped && this.#metrics?.table.families()) || [];
  }

  #ship(destination: LogDestination): Sender {
    return new LogShipper(this.#surroundings.log, destination, this.#spend);
  }

  #shipLogs(destination: OtlpDestination): Sender {
    const client = new OtlpClient(destination, "logs", this.#spend);
    return this.#ship({
      prepare: (records) => client.prepare(() => otlpLogs(records, this.#trace, this.#resource)),
    });
  }

  #pushMetrics(table: SeriesTable, destination: OtlpDestination): Sender {
    const client = new OtlpClient(destination, "metrics", this.#spend);
    return new MetricsPusher(
      table,
      { prepare: (points) => client.prepare(() => otlpMetrics(points, this.#resource)) },
      parseDurationMs(this.#policy.otlpInterval) || 15_000,
    );
  }

  #stopSenders(isUnwanted: (name: string) => boolean, withinMs = DRAIN_MS): Promise<unknown> {
    const unwanted = [...this.#senders].filter(([output]) => isUnwanted(output));
    for (const [output] of unwanted) this.#senders.delete(output);
    return Promise.all(
      unwanted.map(([output, sender]) => drain(sender, { trace: this.#trace, output }, withinMs)),
    );
  }

  /**
   * Returns the series table for a manifest, and starts a new table if the manifest's name or metrics have
   * changed. Without a manifest, it discards the table.
   */
  #tableFor(manifest: Manifest | undefined): SeriesTable | undefined {
    const declared = JSON.stringify([manifest?.name, manifest?.metrics]);
    if (this.#metrics?.declared === declared) return this.#metrics.table;
    void this.#stopSenders((name) => name.startsWith("otlpMetrics="));
    this.#metrics?.reader.close();
    clearInterval(this.#metrics?.sweep);
    this.#metrics = undefined;
    if (!manifest) return undefined;
    const { maxSeries, expireAfter } = this.#policy;
    const table = new SeriesTable(manifest, this.#trace, maxSeries, (task) =>
      this.#surroundings.spend(() => isRunning(task)),
    );
    const take = (records: TraceRecord[]): void => {
      for (const record of records) if (record.type === "event") table.observe(record);
    };
    const expire = (): void =>
      table.expire(
        (origin) => this.#surroundings.podExists(origin),
        Date.now() - (parseDurationMs(expireAfter) ?? 0),
      );
    const reader = feedRecords(this.#surroundings.log, { take, isFull: () => false });
    this.#metrics = { declared, table, reader, sweep: setInterval(expire, SWEEP_INTERVAL_MS) };
    return table;
  }
}
