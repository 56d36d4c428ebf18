import { sleep } from "../../base/timing.ts";
import { Delivery, type Destination } from "./delivery.ts";
import { halves } from "./halving.ts";
import type { Point, SeriesTable } from "./series-table.ts";

/**
 * Pushes a trace's metrics to an OTLP receiver at intervals, and once more when stopped. The values are
 * cumulative, so a push is tried again only until the next one is due, which makes up for it.
 */
export class MetricsPusher {
  /** The number of data points that were refused or could not be sent. */
  dropped = 0;
  readonly #delivery: Delivery<Point>;
  readonly #stop = new AbortController();
  readonly #pushing: Promise<void>;
  #nextPushMs = 0;
  #isLastPush = false;

  constructor(table: SeriesTable, destination: Destination<Point>, intervalMs: number) {
    this.#delivery = new Delivery(destination, {
      halve: halves,
      isStale: () => !this.#isLastPush && performance.now() >= this.#nextPushMs,
      onDropped: (_, refused) => (this.dropped += refused),
    });
    this.#pushing = this.#keepPushing(table, intervalMs);
  }

  get problem(): string | undefined {
    return this.#delivery.problem;
  }

  /** The last push has no successor, so it is tried again until the time is up. */
  stop(withinMs: number): Promise<void> {
    this.#stop.abort();
    return this.#delivery.finish(this.#pushing, withinMs);
  }

  async #keepPushing(table: SeriesTable, intervalMs: number): Promise<void> {
    const { signal } = this.#stop;
    let deliveredUntilMs = 0;
    this.#nextPushMs = performance.now() + intervalMs;
    while (!this.#isLastPush) {
      await sleep(Math.max(0, this.#nextPushMs - performance.now()), signal);
      this.#isLastPush = signal.aborted;
      this.#nextPushMs = performance.now() + intervalMs;
      const [nowMs, points] = [Date.now(), table.points(deliveredUntilMs)];
      if (points.length > 0) await this.#delivery.send(points);
      if (!this.#delivery.failure) deliveredUntilMs = nowMs;
    }
  }
}
