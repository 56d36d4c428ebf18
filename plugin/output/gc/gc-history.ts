// Adds up the garbage collections of each container, for the live view and the HTML report.
import { printable } from "../../../stream/escapes.ts";
import type { EventRecord, TraceRecord } from "../../../stream/records.ts";
import { say } from "../../terminal/messages.ts";
import { describeOrigin } from "../common/record-text.ts";
import type { Shape } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { type Collection, collectionIn } from "./collection.ts";
import { ContainerHeaps, type Heap } from "./container-heaps.ts";
import { PauseTally } from "./pause-tally.ts";

export const RECENT_SECONDS = 60;
const MAX_RUNTIMES = 2000;
const MAX_MOMENTS = 800;

/** A short stretch of the timeline, which may hold several collections. */
export interface Moment {
  /** The time of its longest pause, if it has any. */
  timeMs: number;
  longest: Collection | undefined;
  pauses: number;
  /** The whole container's heap around the last collection that reported any sizes. */
  heap: Collection["heap"];
}

/** What one runtime in one container did in the whole trace, or in its last seconds. */
export interface Period {
  name: string;
  language: string;
  tally: PauseTally;
  spanMs: number;
  /** The sum over the container's processes, at the end of the period. */
  heap: ReturnType<ContainerHeaps["total"]>;
  /** The heaps that were collected in the period. */
  heaps: Heap[];
  /** The limit at the latest pause that was throttled. */
  cpuLimitMillicores: number | undefined;
  /** Returns the timeline of the whole trace, oldest first. */
  moments(): Moment[];
}

export function hasCollections({ fields }: Shape): boolean {
  return fields["gc-duration"] !== undefined;
}

function joinMoments(earlier: Moment | undefined, later: Moment): Moment {
  if (!earlier) return later;
  const longest = (earlier.longest?.lengthNs ?? -1) > (later.longest?.lengthNs ?? -1) ? earlier : later;
  return { ...longest, pauses: earlier.pauses + later.pauses, heap: later.heap ?? earlier.heap };
}

/** The collections of one language's runtime in one container. Outside a cluster, each process counts separately. */
class RuntimeHistory {
  readonly #name: string;
  readonly #language: string;
  readonly #total = new PauseTally();
  readonly #seconds = new Map<number, PauseTally>();
  readonly #heaps = new ContainerHeaps();
  #containerId: string | undefined;
  #cpuLimitMillicores: number | undefined;
  #moments = new Map<number, Moment>();
  #momentMs = 1;

  constructor(name: string, language: string) {
    this.#name = name;
    this.#language = language;
  }

  add(collection: Collection, timeMs: number, containerId: string | undefined): void {
    // A restarted container has the same name and a new id.
    if (containerId && this.#containerId && containerId !== this.#containerId) this.#heaps.endAll();
    this.#containerId = containerId ?? this.#containerId;
    const pause = collection.kind === "cycle" ? undefined : collection;
    this.#addMoment({
      timeMs,
      longest: pause,
      pauses: pause ? 1 : 0,
      heap: this.#addHeap(collection, timeMs),
    });
    if (!pause) return;
    if (pause.throttledNs) this.#cpuLimitMillicores = pause.cpuLimitMillicores;
    const second = Math.floor(timeMs / 1000);
    if (!this.#seconds.has(second)) {
      for (const old of this.#seconds.keys()) if (old < second - RECENT_SECONDS) this.#seconds.delete(old);
      this.#seconds.set(second, new PauseTally());
    }
    for (const tally of [this.#total, this.#seconds.get(second)]) tally?.add(pause);
  }

  /** Without `fromMs` the period is the whole trace. */
  period(spanMs: number, endMs: number, fromMs?: number): Period {
    return {
      name: this.#name,
      language: this.#language,
      tally: fromMs === undefined ? this.#total : this.#since(fromMs),
      spanMs,
      heap: this.#heaps.total(endMs),
      heaps: this.#heaps.activeSince(fromMs ?? Number.NEGATIVE_INFINITY),
      cpuLimitMillicores: this.#cpuLimitMillicores,
      moments: () => this.#sortedMoments(),
    };
  }

  /** Returns the container's heap before and after the collection. */
  #addHeap(collection: Collection, timeMs: number): Moment["heap"] {
    this.#heaps.add(collection, timeMs);
    if (!collection.heap) return undefined;
    const { afterBytes = 0 } = this.#heaps.total(timeMs);
    return { beforeBytes: afterBytes + collection.heap.beforeBytes - collection.heap.afterBytes, afterBytes };
  }

  /** Adds up the pauses since `timeMs`, in whole seconds. Only the last `RECENT_SECONDS` are kept. */
  #since(timeMs: number): PauseTally {
    return this.#seconds
      .entries()
      .reduce(
        (sum, [second, tally]) => (1000 * (second + 1) > timeMs ? sum.merge(tally) : sum),
        new PauseTally(),
      );
  }

  #sortedMoments(): Moment[] {
    return [...this.#moments.values()].sort((a, b) => a.timeMs - b.timeMs);
  }

  /** When there are too many moments, each moment's length doubles. That bounds the memory of a long trace. */
  #addMoment(moment: Moment): void {
    const index = Math.floor(moment.timeMs / this.#momentMs);
    this.#moments.set(index, joinMoments(this.#moments.get(index), moment));
    if (this.#moments.size <= MAX_MOMENTS) return;
    const all = this.#sortedMoments();
    this.#moments = new Map();
    this.#momentMs *= 2;
    for (const each of all) this.#addMoment(each);
  }
}

export class GcHistory {
  readonly #facts: TraceFacts;
  readonly #runtimes = new Map<string, RuntimeHistory>();
  /** When the trace began, by the nodes' clocks. */
  startMs = Number.POSITIVE_INFINITY;
  lost = 0;
  #latestMs = Number.NEGATIVE_INFINITY;
  /** How far the nodes' clocks are ahead of this machine's. It is known only once a live event has arrived. */
  #skewMs: number | undefined;
  #isLive = false;
  #isFull = false;

  constructor(facts: TraceFacts) {
    this.#facts = facts;
  }

  /** The end of the time that the history covers. In a live stream it advances even when nothing is collected. */
  get endMs(): number {
    return Math.max(this.#latestMs, this.#isLive ? Date.now() + (this.#skewMs ?? 0) : 0);
  }

  get spanMs(): number {
    return Math.max(1, this.endMs - this.startMs);
  }

  goLive(): void {
    this.#isLive = true;
  }

  /** Sums up each runtime's last `seconds`, or its whole trace if no number is given. The most paused comes first. */
  periods(seconds?: number): Period[] {
    const { startMs, endMs } = this;
    const fromMs = seconds ? Math.max(startMs, 1000 * Math.ceil(endMs / 1000 - seconds)) : undefined;
    const spanMs = Math.max(1, endMs - (fromMs ?? startMs));
    return Array.from(this.#runtimes.values(), (runtime) => runtime.period(spanMs, endMs, fromMs)).sort(
      (a, b) => b.tally.worstProcessNs - a.tally.worstProcessNs,
    );
  }

  add(record: TraceRecord): void {
    if (record.type === "lost") this.lost += record.data.count;
    const timeMs = Date.parse(record.time);
    const isStart = record.type === "notice" && record.data.reason === "Attached";
    if (Number.isNaN(timeMs) || (record.type !== "event" && !isStart)) return;
    this.startMs = Math.min(this.startMs, timeMs);
    this.#latestMs = Math.max(this.#latestMs, timeMs);
    if (record.type !== "event") return;
    if (this.#isLive) this.#skewMs = this.#latestMs - Date.now();
    const collection = collectionIn(record, this.#facts);
    // An event's time is the end of its collection.
    this.startMs = Math.min(this.startMs, timeMs - collection.lengthNs / 1e6);
    this.#runtimeOf(record, collection.language)?.add(collection, timeMs, record.runtime?.containerId);
  }

  #runtimeOf(event: EventRecord, language: string): RuntimeHistory | undefined {
    const name = event.k8s ? describeOrigin(event) : `${describeOrigin(event)} pid ${event.proc.pid}`.trim();
    const key = `${language} ${name}`;
    const known = this.#runtimes.get(key);
    if (known) return known;
    if (this.#runtimes.size < MAX_RUNTIMES) {
      this.#runtimes.set(key, new RuntimeHistory(printable(name), printable(language)));
    } else if (!this.#isFull) {
      this.#isFull = true;
      say(`Only the first ${MAX_RUNTIMES} containers are shown; narrow the selection.`);
    }
    return this.#runtimes.get(key);
  }
}
