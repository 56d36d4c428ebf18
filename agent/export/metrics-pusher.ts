import { messageOf } from "../../base/error.ts";
import type { Family } from "../../base/metrics.ts";
import { sleep } from "../../base/timing.ts";
import type { OtlpDestination } from "../../catalogue/export-policy.ts";
import { fitsRequest, halves } from "./halving.ts";
import { sendOtlp } from "./otlp-client.ts";
import { otlpMetrics } from "./otlp-format.ts";
import type { Series, SeriesTable } from "./series-table.ts";

interface Point {
  family: Family<Series>;
  series: Series;
}

/** The bodies that carry these points, each within a request's size and with its number of points. */
function requestsFor(points: Point[]): { body: string; points: number }[] {
  const families = Array.from(
    Map.groupBy(points, ({ family }) => family),
    ([family, own]) => ({ ...family, samples: own.map(({ series }) => series) }),
  );
  const body = JSON.stringify(otlpMetrics(families));
  return fitsRequest(body) || points.length === 1
    ? [{ body, points: points.length }]
    : halves(points).flatMap(requestsFor);
}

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
      const points = table
        .families()
        .flatMap((family) => family.samples.map((series) => ({ family, series })));
      this.failure = await this.#push(points, destination);
    }
  }

  /** Resolves with why some of the points did not arrive, if any did not. */
  async #push(points: Point[], destination: OtlpDestination): Promise<string | undefined> {
    let unsent = points.length;
    let failure: string | undefined;
    try {
      for (const request of unsent > 0 ? requestsFor(points) : []) {
        const refused = await sendOtlp(destination, "metrics", request.body);
        unsent -= request.points;
        this.dropped += refused;
        if (refused > 0) failure = "it refused some data points";
      }
      return failure;
    } catch (error) {
      this.dropped += unsent;
      return messageOf(error);
    }
  }
}
