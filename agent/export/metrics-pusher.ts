import { messageOf } from "../../base/error.ts";
import { sleep } from "../../base/timing.ts";
import type { OtlpDestination } from "../../catalogue/export-policy.ts";
import { sendOtlp } from "./otlp-client.ts";
import { otlpMetrics } from "./otlp-format.ts";
import type { SeriesTable } from "./series-table.ts";

/** Sends a table's totals at intervals, and once more when stopped. Each push makes up for those that failed. */
export class MetricsPusher {
  /** In data points. */
  dropped = 0;
  failure: string | undefined;
  readonly #stop = new AbortController();
  readonly #pushing: Promise<void>;

  constructor(table: SeriesTable, destination: OtlpDestination, intervalMs: number) {
    this.#pushing = this.#keepPushing(table, destination, intervalMs);
  }

  stop(): Promise<void> {
    this.#stop.abort();
    return this.#pushing;
  }

  async #keepPushing(table: SeriesTable, destination: OtlpDestination, intervalMs: number): Promise<void> {
    const { signal } = this.#stop;
    for (let isLast = false; !isLast; ) {
      await sleep(intervalMs, signal);
      isLast = signal.aborted;
      const families = table.families();
      const points = families.reduce((sum, { samples }) => sum + samples.length, 0);
      try {
        const refused =
          points && (await sendOtlp(destination, "metrics", JSON.stringify(otlpMetrics(families))));
        this.dropped += refused;
        this.failure = refused > 0 ? "it refused some data points" : undefined;
      } catch (error) {
        this.dropped += points;
        this.failure = messageOf(error);
      }
    }
  }
}
