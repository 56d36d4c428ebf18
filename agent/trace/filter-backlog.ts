import type { Reason } from "../../base/reasons.ts";
import type { Filter } from "../../catalogue/filter.ts";
import { ORIGIN_OFFSET, PREFIX_BYTES } from "../../stream/batch.ts";
import { type EventDecoder, eventDecoder } from "../../stream/event-decoder.ts";
import { lost, notice, type Origin } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { CpuMeter } from "../linux/cpu-meter.ts";
import type { Batch, TraceLog } from "./trace-log.ts";
import { takingTurns } from "./turns.ts";

export const MAX_BACKLOG_BYTES = 16 * 1024 * 1024;
/** Events that wait longer are counted as lost. Without this limit a costly filter's results could be hours late. */
export const MAX_WAIT_MS = 10_000;
/** The filter's steps that one round of the event loop may spend on events that cannot wait. */
export const URGENT_STEPS = 2_000_000;
/** The steps charged for decoding an event, besides half a step for each of its bytes. */
const EVENT_STEPS = 20;

interface Waiting {
  batch: Batch;
  /** The filter that was set when the batch came. */
  filter: Filter | undefined;
  sinceMs: number;
  /** The offset of the batch's first record that has not been judged, and the number of such records. */
  slot: number;
  count: number;
}

/** Holds a trace's events on their way through its filter to its log. An event that is never judged counts as lost. */
export class FilterBacklog {
  readonly #gadget: string;
  readonly #decode: EventDecoder;
  readonly #log: TraceLog;
  readonly #askForTurn: () => void;
  readonly #meter: CpuMeter;
  readonly #queue: Waiting[] = [];
  /** The reasons of the notices that have been given for the current filter. */
  readonly #said = new Set<string>();
  #filter: Filter | undefined;
  #bytes = 0;
  #urgentSteps = 0;

  constructor(schema: EventSchema, log: TraceLog, meter: CpuMeter) {
    this.#gadget = schema.gadget;
    this.#decode = eventDecoder(schema);
    this.#log = log;
    this.#meter = meter;
    this.#askForTurn = takingTurns((steps) => ({ taken: this.#work(steps), hasMore: !this.isEmpty }));
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  setFilter(filter: Filter | undefined): void {
    this.#filter = filter;
    this.#said.clear();
  }

  /** With `isUrgent` nothing is left waiting, as the trace may be about to end. The caller charges this call to the trace. */
  add(batch: Batch, isUrgent: boolean): void {
    if (!this.#filter && this.isEmpty) return this.#log.appendBatch(batch);
    if (this.#bytes + batch.records.length > MAX_BACKLOG_BYTES) return this.#fallBehind(batch.count);
    this.#bytes += batch.records.length;
    this.#queue.push({
      // The caller reuses the memory of its records.
      batch: { ...batch, records: Buffer.copyBytesFrom(batch.records) },
      filter: this.#filter,
      sinceMs: performance.now(),
      slot: 0,
      count: batch.count,
    });
    if (isUrgent) this.finish();
    else this.#askForTurn();
  }

  /** Judges as many waiting events as it can now, and counts the rest as lost. */
  finish(): void {
    if (this.isEmpty) return;
    if (this.#urgentSteps === 0) setImmediate(() => (this.#urgentSteps = 0));
    this.#urgentSteps += this.#work(URGENT_STEPS - this.#urgentSteps);
    this.#giveUpBefore(Number.POSITIVE_INFINITY);
  }

  #work(steps: number): number {
    return this.#meter.spend(() => {
      this.#giveUpBefore(performance.now() - MAX_WAIT_MS);
      let taken = 0;
      for (let first = this.#queue[0]; first && taken < steps; first = this.#queue[0]) {
        if (first.filter) taken += this.#judge(first, first.filter, steps - taken);
        else this.#log.appendBatch(first.batch);
        if (!first.filter || first.count === 0) this.#shift();
      }
      return taken;
    });
  }

  #shift(): number {
    const first = this.#queue.shift();
    this.#bytes -= first?.batch.records.length ?? 0;
    return first?.count ?? 0;
  }

  #giveUpBefore(timeMs: number): void {
    let count = 0;
    while (this.#queue[0] && this.#queue[0].sinceMs < timeMs) count += this.#shift();
    if (count > 0) this.#fallBehind(count);
  }

  /** Runs the filter on a batch, moves the kept records to its front, and returns the number of steps taken. */
  #judge(waiting: Waiting, filter: Filter, steps: number): number {
    const { batch } = waiting;
    const bytes = batch.records.subarray(waiting.slot);
    const origins = new Map<number, Origin>();
    let [taken, keptBytes, count, stopped] = [0, 0, 0, 0];
    for (let slot = 0, next = 0; slot < bytes.length && taken < steps; slot = next) {
      const length = bytes.readUInt32LE(slot);
      const originId = bytes.readUInt32LE(slot + ORIGIN_OFFSET);
      const origin = batch.origins.get(originId) ?? {};
      const start = slot + PREFIX_BYTES;
      next = start + Math.ceil(length / 8) * 8;
      waiting.slot += next - slot;
      waiting.count--;
      const {
        keeps,
        wasStopped,
        steps: filterSteps,
      } = filter.judge(this.#decode({ bytes, start, length, origin, clockOffsetNs: batch.clockOffsetNs }));
      taken += EVENT_STEPS + length / 2 + filterSteps;
      if (wasStopped) stopped++;
      if (keeps instanceof Error) this.#explain(keeps, wasStopped);
      if (keeps !== true) continue;
      origins.set(originId, origin);
      bytes.copyWithin(keptBytes, slot, next);
      keptBytes += next - slot;
      count++;
    }
    if (count > 0) this.#log.appendBatch({ ...batch, origins, count, records: bytes.subarray(0, keptBytes) });
    if (stopped > 0) this.#countLost(stopped);
    return taken;
  }

  #explain({ message }: Error, wasStopped: boolean): void {
    if (wasStopped)
      this.#sayOnce(
        "FilterTooCostly",
        `events too costly to judge are counted as lost; simplify the filter: ${message}`,
      );
    else
      this.#sayOnce(
        "FilterError",
        `events for which the filter has no answer are left out, as when it compares a null: ${message}`,
      );
  }

  #fallBehind(count: number): void {
    this.#sayOnce(
      "FilterBehind",
      "events come faster than the filter can judge them, and the rest are counted as lost; simplify the filter or narrow the selection",
    );
    this.#countLost(count);
  }

  #countLost(count: number): void {
    this.#log.appendLost(lost(this.#gadget, this.#log.origin, { count, where: "agent" }));
  }

  #sayOnce(reason: Reason, message: string): void {
    if (!this.#said.has(reason))
      this.#log.appendNotice(notice(this.#gadget, this.#log.origin, reason, message));
    this.#said.add(reason);
  }
}
