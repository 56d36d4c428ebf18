import type { Family } from "../../base/metrics.ts";
import { parseDurationMs } from "../../base/quantities.ts";
import { log } from "../../base/service.ts";
import { exportPolicy } from "../../catalogue/export-policy.ts";
import type { Manifest } from "../../catalogue/manifest.ts";
import { traceLabel } from "../../crds/names.ts";
import { type Problem } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";
import type { Origin, TraceRecord } from "../../stream/records.ts";
import type { LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { fitsRequest } from "./halving.ts";
import { type LogDestination, LogShipper } from "./log-shipper.ts";
import { MetricsPusher } from "./metrics-pusher.ts";
import { sendOtlp } from "./otlp-client.ts";
import { otlpLogs } from "./otlp-format.ts";
import { isRunning } from "./process-values.ts";
import { feedRecords } from "./record-feed.ts";
import { SeriesTable } from "./series-table.ts";
import { stdoutDestination } from "./stdout.ts";

const SWEEP_INTERVAL_MS = 5000;

interface Sender {
  dropped: number;
  failure: string | undefined;
  stop(): Promise<void>;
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
    const { otlp, otlpInterval } = this.#policy;
    this.#trace = trace;
    this.#isScraped = output.prometheus ?? false;
    const table = this.#tableFor(output.prometheus || output.otlpMetrics ? manifest : undefined);
    const ship = (destination: LogDestination) => (): Sender =>
      new LogShipper(this.#surroundings.log, destination, (work) => this.#surroundings.spend(work));
    const wanted = new Map<string, () => Sender>(
      output.stdout ? [["stdout", ship(stdoutDestination(trace))]] : [],
    );
    for (const destination of otlp) {
      const prepare = (records: TraceRecord[]): (() => Promise<number>) | undefined => {
        const body = JSON.stringify(otlpLogs(records, trace));
        return fitsRequest(body) ? () => sendOtlp(destination, "logs", body) : undefined;
      };
      if (destination.name === output.otlpLogs) wanted.set(`otlpLogs=${destination.name}`, ship({ prepare }));
      if (destination.name === output.otlpMetrics && table)
        wanted.set(
          `otlpMetrics=${destination.name}`,
          () => new MetricsPusher(table, destination, parseDurationMs(otlpInterval) || 15_000),
        );
    }
    this.#stopSenders((name) => !wanted.has(name));
    for (const [name, start] of wanted) if (!this.#senders.has(name)) this.#senders.set(name, start());
  }

  stop(): void {
    this.#stopSenders(() => true);
    this.#tableFor(undefined);
  }

  problems(): Problem[] {
    const { node } = this.#surroundings.log;
    const problems = [...this.#senders].flatMap(([name, { failure, dropped }]) =>
      failure
        ? [
            {
              node,
              reason: "ExportFailed" as const,
              message: `cannot export to ${name}: ${failure}; ${dropped} dropped so far`,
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

  #stopSenders(isUnwanted: (name: string) => boolean): void {
    for (const [output, sender] of this.#senders) {
      if (!isUnwanted(output)) continue;
      this.#senders.delete(output);
      void sender
        .stop()
        .then(
          () =>
            sender.dropped > 0 &&
            log.warn({ trace: this.#trace, output, dropped: sender.dropped }, "export ended with drops"),
        );
    }
  }

  /**
   * Returns the series table for a manifest, and starts a new table if the manifest's name or metrics have
   * changed. Without a manifest, it discards the table.
   */
  #tableFor(manifest: Manifest | undefined): SeriesTable | undefined {
    const declared = JSON.stringify([manifest?.name, manifest?.metrics]);
    if (this.#metrics?.declared === declared) return this.#metrics.table;
    this.#stopSenders((name) => name.startsWith("otlpMetrics="));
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
