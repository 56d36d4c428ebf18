import { type MapUse, UNKNOWN_USE } from "../../../probes/bpftrace/map-uses.ts";
import { type MapEntry, mergeEntries } from "../../../stream/script-maps.ts";
import type { TraceLog } from "../../trace/trace-log.ts";

/** A large map is sent in parts of about this size, so that each fits well within a frame. */
const PART_BYTES = 512 * 1024;
const MAX_CARRIED_KEYS = 65_536;

/**
 * Writes a script's maps to the trace's log, and carries their aggregated values across restarts of the
 * script.
 */
export class MapKeeper {
  readonly #uses: ReadonlyMap<string, MapUse>;
  readonly #log: TraceLog;
  readonly #carried = new Map<string, MapEntry[]>();
  readonly #printedAtEnd = new Set<string>();

  constructor(uses: ReadonlyMap<string, MapUse>, log: TraceLog) {
    this.#uses = uses;
    this.#log = log;
  }

  namesWhere(test: (use: MapUse) => boolean): string[] {
    return [...this.#uses].flatMap(([name, use]) => (test(use) ? [name] : []));
  }

  /**
   * Takes a map from a run that is being replaced, to add it to the next run's. A map that cannot be merged,
   * or is too large, is sent now instead.
   */
  carry(name: string, entries: MapEntry[]): void {
    const { aggregate, mergeable } = this.useOf(name);
    const all = mergeable
      ? mergeEntries(aggregate, [...(this.#carried.get(name) ?? []), ...entries])
      : entries;
    this.#carried.delete(name);
    if (mergeable && all.length <= MAX_CARRIED_KEYS) this.#carried.set(name, all);
    else this.#send(name, all, false);
  }

  print(name: string, entries: MapEntry[], final: boolean): void {
    const { aggregate, mergeable, clearedAtIntervals } = this.useOf(name);
    this.#send(
      name,
      mergeable ? mergeEntries(aggregate, [...(this.#carried.get(name) ?? []), ...entries]) : entries,
      final,
    );
    if (final) this.#printedAtEnd.add(name);
    else if (clearedAtIntervals) this.#carried.delete(name);
  }

  /**
   * Sends the carried maps that the last run did not print. bpftrace prints no empty map, and that run may
   * have added nothing.
   */
  finish(): void {
    for (const [name, entries] of this.#carried)
      if (!this.#printedAtEnd.has(name) && !this.useOf(name).hiddenAtEnd) this.#send(name, entries, true);
    this.#carried.clear();
  }

  /**
   * Sends the carried maps that the script prints and clears at intervals. Call this when no run follows for now, as
   * their last interval would otherwise wait for one.
   */
  endInterval(): void {
    for (const [name, entries] of this.#carried) {
      if (!this.useOf(name).clearedAtIntervals) continue;
      this.#carried.delete(name);
      this.#send(name, entries, false);
    }
  }

  useOf(name: string): MapUse {
    return this.#uses.get(name) ?? UNKNOWN_USE;
  }

  #send(name: string, entries: MapEntry[], final: boolean): void {
    const { aggregate, mergeable } = this.useOf(name);
    const print = { name, aggregate, mergeable, final, timeMs: Date.now() };
    let [start, bytes] = [0, 0];
    for (const [index, entry] of entries.entries()) {
      bytes += JSON.stringify(entry).length;
      const more = index + 1 < entries.length;
      if (more && bytes < PART_BYTES) continue;
      this.#log.appendMap({ ...print, entries: entries.slice(start, index + 1), more });
      [start, bytes] = [index + 1, 0];
    }
  }
}
