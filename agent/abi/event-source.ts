import { Serial } from "../../base/serial.ts";
import { IDLE_BEAT_MS, onBeat } from "../../base/timing.ts";
import { forEachRecord } from "../../stream/batch.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import type { TraceContext } from "../trace/context.ts";
import type { EventRouter } from "../trace/event-router.ts";
import type { Decoding } from "./decoding.ts";
import { RingReader } from "./ring-reader.ts";

const GATHER_MS = 5;
/** Nobody watches a bundle's events as they come, and each change of gadget in its stream repeats a schema. */
const BUNDLE_GATHER_MS = 100;
const TICK_MS = 250;
const MAX_UNRENDERED_BYTES = 32 * 1024 * 1024;

/** `tg_rest_for` puts this in the upper half of a tick's result, and milliseconds in the lower. */
const REST_MARK = 0x7467;

function restMsOf(result: number): number {
  return result >>> 16 === REST_MARK ? result & 0xffff : 0;
}

/** What an engine may do to its records on their way from the kernel. */
export interface RecordHooks {
  /** Rewrites a batch from the kernel into records that follow the trace's schema. */
  render?: (batch: Buffer) => Promise<Buffer>;
  /** Takes every record from the kernel, and makes the events. */
  decoding?: Decoding;
  /** Runs every 250 ms, so a gadget can report timeouts, such as an unanswered DNS query. Gives its program's result. */
  tick?: (isLast: boolean) => number;
}

/** Takes a program's records from the kernel to the router, in order. */
export class EventSource {
  readonly #reader: RingReader;
  readonly #rendering = new Serial();
  /** Gives the time until the next tick is needed. */
  readonly #tick: (isLast: boolean) => number;
  readonly #hasTicks: boolean;
  readonly #finishDecoding: () => void;
  #cancelTicks: (() => void) | undefined;
  #isClosed = false;
  #unrenderedBytes = 0;

  constructor(
    object: BpfObject,
    { render, decoding, tick, ringBytes }: RecordHooks & { ringBytes: number },
    router: EventRouter,
    context: TraceContext,
  ) {
    const renderAndRoute = (batch: Buffer, rewrite: NonNullable<RecordHooks["render"]>): void => {
      if (this.#unrenderedBytes > MAX_UNRENDERED_BYTES) {
        let count = 0;
        forEachRecord(batch, () => count++);
        router.countLost(count, "agent");
        return;
      }
      this.#unrenderedBytes += batch.length;
      const route = router.routeLater(batch);
      this.#rendering
        .run(async () => {
          route(await rewrite(batch));
          this.#unrenderedBytes -= batch.length;
        })
        .catch((error: unknown) => context.onFailure(error));
    };
    const routeDecoded = (decode: () => Buffer | undefined): void => {
      try {
        const events = decode();
        if (events?.length) router.route(events);
      } catch (error) {
        context.onFailure(error);
      }
    };
    this.#reader = new RingReader(object, {
      gatherMs: context.part ? BUNDLE_GATHER_MS : GATHER_MS,
      ringBytes,
      lendsBatches: !render && !decoding,
      onBatch: (batch) => {
        context.scope.refresh();
        if (decoding) routeDecoded(() => decoding.decode(batch));
        else if (render) renderAndRoute(batch, render);
        else router.route(batch);
      },
      onLost: (count) => router.countLost(count, "kernel"),
    });
    this.#tick = (isLast) => {
      let restMs = 0;
      try {
        restMs = restMsOf(tick?.(isLast) ?? 0);
      } catch (error) {
        context.onFailure(error);
      }
      if (!decoding) return restMs;
      // A decoder must not take for overdue what is only waiting in the ring.
      this.#reader.flush();
      routeDecoded(() => decoding.tick());
      return 0;
    };
    this.#finishDecoding = () => routeDecoded(() => decoding?.finish());
    this.#hasTicks = (tick ?? decoding) !== undefined;
    this.tickSoon();
  }

  /** Ends any rest that the gadget has asked for. */
  tickSoon(): void {
    if (this.#hasTicks && !this.#isClosed) this.#tickEvery(TICK_MS);
  }

  /** A gadget that can rest for a whole beat shares the wake-up of the agent's other timers. */
  #tickEvery(periodMs: number): void {
    this.#cancelTicks?.();
    this.#cancelTicks = onBeat(periodMs, () => {
      const wantedMs = this.#tick(false) >= IDLE_BEAT_MS ? IDLE_BEAT_MS : TICK_MS;
      if (wantedMs !== periodMs && !this.#isClosed) this.#tickEvery(wantedMs);
    });
  }

  flush(): void {
    this.#reader.flush();
  }

  checkLosses(): void {
    this.#reader.checkLosses();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelTicks?.();
    this.#tick(true);
    this.#reader.flush();
    this.#reader.close();
    this.#finishDecoding();
    await this.#rendering.run(() => undefined);
  }
}
