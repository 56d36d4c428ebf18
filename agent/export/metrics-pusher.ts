import { messageOf } from "../../base/error.ts";
import type { Family } from "../../base/metrics.ts";
import { sleep } from "../../base/timing.ts";
import type { OtlpDestination } from "../../catalogue/export-policy.ts";
import { fitsRequest, halves } from "./halving.ts";
import { sendOtlp } from "./otlp-client.ts";
import { otlpMetrics } from "./otlp-format.ts";
import type { MetricSeries, SeriesTable } from "./series-table.ts";

interface Point {
  family: Family<MetricSeries>;
  series: MetricSeries;
}

/** Encodes data points as request bodies, halving the list until each body fits the size limit. */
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

/**
 * Pushes a trace's metrics to an OTLP receiver at intervals, and once more when stopped. The values are
 * cumulative, so a failed push needs no retry: the next push makes up for it.
 */
export class MetricsPusher {
  /** The number of data points that were refused or could not be sent. */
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

  /** Resolves with an explanation if any data point was not delivered. */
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
