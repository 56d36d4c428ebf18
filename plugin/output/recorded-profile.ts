// Reads a whole recording into one profile, for a comparison.
import { TraceError } from "../../base/error.ts";
import type { Frame } from "../../stream/frames.ts";
import type { TraceRecord } from "../../stream/records.ts";
import { hasStack, type NodeSummary } from "../../stream/summaries.ts";
import { SummaryMerger } from "../../stream/summary-merger.ts";
import { PageNotes } from "./common/page-notes.ts";
import type { TraceFacts } from "./common/trace-facts.ts";
import type { RecordedProfile } from "./profile/comparison.ts";
import { StackProfile } from "./profile/stack-profile.ts";

/** Works out how long a trace ran. A summary tells only when its interval was due to end. */
class TraceLength {
  readonly #endsMs = new Set<number>();
  #firstBusyMs = Number.POSITIVE_INFINITY;
  readyMs: number | undefined;
  stoppedMs: number | undefined;

  add({ endMs, parts }: NodeSummary): void {
    this.#endsMs.add(endMs);
    if (parts.length > 0) this.#firstBusyMs = Math.min(this.#firstBusyMs, endMs);
  }

  get seconds(): number | undefined {
    const ends = [...this.#endsMs].sort((a, b) => a - b);
    const [first = 0, last = 0] = [ends[0], ends.at(-1)];
    // The last interval may be shorter than the others, and intervals may be missing.
    const gaps = ends.slice(1).map((end, index) => end - (ends[index] ?? 0));
    const intervalMs = gaps.sort((a, b) => a - b)[Math.floor(gaps.length / 2)];
    const due = intervalMs === undefined ? undefined : first - intervalMs;
    // A reader that joins a running trace is told late that it is ready, and that time is no start.
    const ready = this.readyMs !== undefined && this.readyMs < this.#firstBusyMs ? this.readyMs : undefined;
    // With two intervals the only gap may be the short one, so it says little about the first.
    const start = gaps.length < 2 ? (ready ?? due) : Math.max(ready ?? Number.NEGATIVE_INFINITY, due ?? 0);
    if (start === undefined) return undefined;
    const { stoppedMs = last } = this;
    const end = stoppedMs > (ends.at(-2) ?? start) ? Math.min(last, stoppedMs) : last;
    return end > start ? (end - start) / 1000 : undefined;
  }
}

export class ProfileRecording {
  /** Undefined until a frame has named it. */
  gadget: string | undefined;
  /** True once a summary with stacks has been read. */
  hasStacks = false;
  readonly #name: string;
  readonly #merger = new SummaryMerger();
  readonly #profile = new StackProfile(this.#merger.tables);
  readonly #facts: TraceFacts = {
    tables: this.#merger.tables,
    engine: undefined,
    hasEvents: false,
    fields: {},
  };
  readonly #notes = new PageNotes(this.#facts);
  readonly #length = new TraceLength();
  /** For a gauge, the pieces of the latest interval. */
  #latest: NodeSummary[] = [];
  #isWhole = false;

  constructor(name: string) {
    this.#name = name;
  }

  add(frame: Frame): void {
    this.#isWhole = frame.kind === "end";
    if (frame.kind === "end") this.#length.stoppedMs = frame.timeMs;
    if (frame.kind === "schema") this.gadget ??= frame.schema.gadget;
    if (frame.kind === "record") this.#addRemark(frame.record);
    if (frame.kind === "summary") this.#addSummary(frame.summary);
  }

  /** Throws unless the recording is whole and has stacks. */
  finish(): RecordedProfile {
    if (!this.#isWhole)
      throw new TraceError(
        "invalid",
        `${this.#name} was cut short, so its length is unknown; copy or record it again. Without --diff, replay shows what it holds`,
      );
    if (!this.hasStacks) throw this.#stackless();
    for (const summary of this.#latest) this.#merger.add(summary);
    this.#takeMerged();
    const isGauge = this.#latest.length > 0;
    // That no memory is in use is a result, but a profile with no samples has nothing to compare.
    if (!isGauge && this.#profile.stacks().length === 0)
      throw new TraceError(
        "invalid",
        `no stacks were seen in ${this.#name}; record again while the program is at work`,
      );
    return {
      name: this.#name,
      gadget: this.gadget ?? "",
      profile: this.#profile,
      isGauge,
      seconds: this.#length.seconds,
      notes: [...this.#notes.lines(), ...this.#profile.warnings],
    };
  }

  #stackless(): TraceError {
    const what = this.gadget ? `, a recording of ${this.gadget},` : "";
    return new TraceError(
      "invalid",
      `${this.#name}${what} has no totals by stack; --diff needs recordings of a gadget such as profile-cpu, profile-offcpu or trace-malloc`,
    );
  }

  #addRemark(record: TraceRecord): void {
    this.#notes.add(record);
    if (record.type === "notice" && record.data.reason === "Ready")
      this.#length.readyMs ??= Date.parse(record.time);
  }

  #addSummary(given: NodeSummary): void {
    const { gadget, series } = given.view;
    if (this.hasStacks && gadget !== this.gadget)
      throw new TraceError(
        "invalid",
        `${this.#name} holds both ${this.gadget} and ${gadget}; record one gadget at a time`,
      );
    this.gadget = gadget;
    if (!series.some(hasStack)) throw this.#stackless();
    this.hasStacks = true;
    this.#length.add(given);
    const summary: NodeSummary = { ...given, view: { ...given.view, top: 0, cumulative: false, by: "none" } };
    if (!series.some(({ table }) => table?.gauge)) {
      // Only the sum of all intervals matters, so nothing need wait for the rest of its interval.
      this.#merger.add(summary);
      return this.#takeMerged();
    }
    const latestMs = this.#latest[0]?.endMs ?? 0;
    if (summary.endMs > latestMs) this.#latest = [];
    if (summary.endMs >= latestMs) this.#latest.push(summary);
  }

  #takeMerged(): void {
    for (const record of this.#merger.take()) this.#profile.add(record);
  }
}
