import type { Filter } from "../../catalogue/filter.ts";
import { forEachRecord, idAt, ORIGIN_OFFSET, PREFIX_BYTES, viewOf } from "../../stream/batch.ts";
import { type LostRecord, lost, type Origin } from "../../stream/records.ts";
import { type EventSchema, HEADER } from "../../stream/schema.ts";
import { clockOffsetNs } from "../linux/bpf/clock.ts";
import type { CpuMeter } from "../linux/cpu-meter.ts";
import { FilterBacklog } from "./filter-backlog.ts";
import type { Scope } from "./scope.ts";
import type { Batch, TraceLog } from "./trace-log.ts";

const MAX_HELD_BYTES = 16 * 1024 * 1024;
const RELEASED_BATCH_BYTES = 256 * 1024;

const NO_CGROUP = -1;

type Route = { origin: Origin; originId: number } | "hold" | "drop" | "lose";

interface Held {
  chunks: Buffer[];
  overflowed: number;
}

const originIds = new WeakMap<Origin, number>();
let lastOriginId = 0;

function idOf(origin: Origin): number {
  if (!originIds.has(origin)) originIds.set(origin, ++lastOriginId);
  return originIds.get(origin) ?? 0;
}

/**
 * Puts the kernel's records into the log, marked with their container. A container runs before the
 * kubelet publishes its name, so its first events wait here. Nothing is decoded unless a filter is set.
 */
export class EventRouter {
  readonly #schema: EventSchema;
  readonly #backlog: FilterBacklog;
  readonly #scope: Pick<Scope, "workloadOf">;
  readonly #log: TraceLog;
  readonly #meter: CpuMeter;
  readonly #held = new Map<number, Held>();
  #heldBytes = 0;

  constructor(schema: EventSchema, scope: Pick<Scope, "workloadOf">, log: TraceLog, meter: CpuMeter) {
    this.#meter = meter;
    this.#schema = schema;
    this.#backlog = new FilterBacklog(schema, log, meter);
    this.#scope = scope;
    this.#log = log;
  }

  /** Whether events are waiting, for their container's name or for the filter. */
  get isHolding(): boolean {
    return this.#held.size > 0 || !this.#backlog.isEmpty;
  }

  setFilter(filter: Filter | undefined): void {
    this.#backlog.setFilter(filter);
  }

  countLost(count: number, where: LostRecord["data"]["where"]): void {
    if (count > 0) this.#log.appendLost(lost(this.#schema.gadget, this.#log.origin, { count, where }));
  }

  /** Rewrites the batch in place, and keeps no view of it. With `final`, no record is held back. */
  route(batch: Buffer, final = false, routes = new Map<number, Route>()): void {
    this.#meter.spend(() => {
      const routed = this.#route(batch, final, routes);
      if (routed) this.#backlog.add(routed, final);
    });
  }

  /**
   * Gives a function that routes these records once they have been rewritten. A container that is deselected
   * meanwhile keeps them.
   */
  routeLater(batch: Buffer): (rewritten: Buffer) => void {
    const [view, routes] = [viewOf(batch), new Map<number, Route>()];
    forEachRecord(batch, (slot, length) => {
      const id = length >= HEADER.size ? idAt(view, slot + PREFIX_BYTES + HEADER.cgroupId) : NO_CGROUP;
      if (id !== NO_CGROUP && !routes.has(id)) this.#decide(id, false, routes);
    });
    for (const [id, route] of routes) if (typeof route === "string") routes.delete(id);
    return (rewritten) => this.route(rewritten, false, routes);
  }

  #route(batch: Buffer, final: boolean, routes: Map<number, Route>): Batch | undefined {
    const view = viewOf(batch);
    const origins = new Map<number, Origin>();
    const toHold = new Map<number, Buffer[]>();
    let keptBytes = 0;
    let count = 0;
    let unusable = 0;
    // Neighbouring records mostly come from one container, so the last route is kept at hand.
    let cgroupId = NO_CGROUP;
    let route: Route = "lose";
    let lastKept: Route | undefined;
    forEachRecord(batch, (slot, length, next) => {
      const start = slot + PREFIX_BYTES;
      const id = length >= this.#schema.size ? idAt(view, start + HEADER.cgroupId) : NO_CGROUP;
      if (id !== cgroupId) {
        cgroupId = id;
        route = id === NO_CGROUP ? "lose" : (routes.get(id) ?? this.#decide(id, final, routes));
      }
      if (route === "lose") unusable++;
      if (route === "hold") {
        const records = toHold.get(cgroupId) ?? [];
        toHold.set(cgroupId, records);
        records.push(Buffer.from(batch.subarray(slot, next)));
      }
      if (typeof route === "string") return;
      view.setUint32(slot + ORIGIN_OFFSET, route.originId, true);
      if (route !== lastKept) origins.set(route.originId, route.origin);
      lastKept = route;
      if (keptBytes < slot) batch.copyWithin(keptBytes, slot, next);
      keptBytes += next - slot;
      count++;
    });
    for (const [id, records] of toHold) this.#hold(id, records);
    this.countLost(unusable, "agent");
    if (count === 0) return undefined;
    const records = batch.subarray(0, keptBytes);
    return { kind: "batch", schema: this.#schema, origins, clockOffsetNs: clockOffsetNs(), count, records };
  }

  /** Routes the held events whose container is known by now, or with `final` all of them. */
  release(final = false): void {
    for (const [cgroupId, { chunks, overflowed }] of this.#held) {
      const route = this.#decide(cgroupId, final, new Map());
      if (route === "hold") continue;
      this.#held.delete(cgroupId);
      while (chunks.length > 0) {
        let bytes = 0;
        const last = chunks.findIndex((chunk) => (bytes += chunk.length) >= RELEASED_BATCH_BYTES);
        this.#heldBytes -= bytes;
        this.route(Buffer.concat(chunks.splice(0, last < 0 ? chunks.length : last + 1)), final);
      }
      if (route !== "drop") this.countLost(overflowed, "agent");
    }
    if (final) this.#backlog.finish();
  }

  #decide(cgroupId: number, final: boolean, routes: Map<number, Route>): Route {
    const workload = this.#scope.workloadOf(cgroupId, final);
    let route: Route = "hold";
    if (workload === "unselected") route = "drop";
    else if (workload === "undecidable") route = "lose";
    else if (workload !== "unknown" && workload.origin)
      route = { origin: workload.origin, originId: idOf(workload.origin) };
    routes.set(cgroupId, route);
    return route;
  }

  #hold(cgroupId: number, records: Buffer[]): void {
    const held = this.#held.get(cgroupId) ?? { chunks: [], overflowed: 0 };
    this.#held.set(cgroupId, held);
    const chunk = Buffer.concat(records);
    if (this.#heldBytes + chunk.length > MAX_HELD_BYTES) {
      held.overflowed += records.length;
      return;
    }
    this.#heldBytes += chunk.length;
    held.chunks.push(chunk);
  }
}
