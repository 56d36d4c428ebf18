// Adds up the garbage collections of each container, for the live view and the HTML report.
import { printable } from "../../../stream/escapes.ts";
import type { EventRecord, TraceRecord } from "../../../stream/records.ts";
import { say } from "../../terminal/messages.ts";
import { describeOrigin } from "../common/record-text.ts";
import type { Shape } from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { type Collection, collectionIn } from "./collection.ts";
import { PauseTally } from "./pause-tally.ts";

export const RECENT_SECONDS = 60;
const MAX_RUNTIMES = 2000;
const MAX_MOMENTS = 800;

/**
 * A short stretch of the timeline, which may hold several collections. The time and the generation are those of its
 * longest pause. The heap sizes come from the last collection that reported any.
 */
export interface Moment {
  timeMs: number;
  longestNs: number;
  pauses: number;
  generation: Collection["generation"];
  heap: Collection["heap"];
}

export function hasCollections({ fields }: Shape): boolean {
  return fields["gc-duration"] !== undefined;
}

function joinMoments(earlier: Moment | undefined, later: Moment): Moment {
  if (!earlier) return later;
  const longest = earlier.longestNs > later.longestNs ? earlier : later;
  return { ...longest, pauses: earlier.pauses + later.pauses, heap: later.heap ?? earlier.heap };
}

/** The collections of one language's runtime in one container. Outside a cluster, each process counts separately. */
export class RuntimeHistory {
  readonly name: string;
  readonly language: string;
  readonly total = new PauseTally();
  readonly #seconds = new Map<number, PauseTally>();
  #moments = new Map<number, Moment>();
  #momentMs = 1;

  constructor(name: string, language: string) {
    this.name = name;
    this.language = language;
  }

  add({ isPause, durationNs, generation, heap, pid }: Collection, timeMs: number): void {
    const pauses = Number(isPause);
    const longestNs = pauses * durationNs;
    this.#addMoment({ timeMs, longestNs, pauses, generation, heap });
    if (!pauses) return;
    const second = Math.floor(timeMs / 1000);
    if (!this.#seconds.has(second)) {
      for (const old of this.#seconds.keys()) if (old < second - RECENT_SECONDS) this.#seconds.delete(old);
      this.#seconds.set(second, new PauseTally());
    }
    for (const tally of [this.total, this.#seconds.get(second)]) tally?.add(longestNs, pid);
  }

  /** Adds up the pauses since `timeMs`, in whole seconds. Only the last `RECENT_SECONDS` are kept. */
  since(timeMs: number): PauseTally {
    return this.#seconds
      .entries()
      .reduce(
        (sum, [second, tally]) => (1000 * (second + 1) > timeMs ? sum.merge(tally) : sum),
        new PauseTally(),
      );
  }

  moments(): Moment[] {
    return [...this.#moments.values()].sort((a, b) => a.timeMs - b.timeMs);
  }

  /** When there are too many moments, each moment's length doubles. That bounds the memory of a long trace. */
  #addMoment(moment: Moment): void {
    const index = Math.floor(moment.timeMs / this.#momentMs);
    this.#moments.set(index, joinMoments(this.#moments.get(index), moment));
    if (this.#moments.size <= MAX_MOMENTS) return;
    const all = this.moments();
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

  goLive(): void {
    this.#isLive = true;
  }

  /** Returns the runtimes, with the one that was paused for longest first. */
  runtimes(): RuntimeHistory[] {
    return [...this.#runtimes.values()].sort((a, b) => b.total.worstProcessNs - a.total.worstProcessNs);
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
    this.startMs = Math.min(this.startMs, timeMs - collection.durationNs / 1e6);
    this.#runtimeOf(record, collection.language)?.add(collection, timeMs);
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
