// Keeps the last results of a replay, for `logs --tail`.
import type { TraceRecord } from "../../stream/records.ts";
import type { EventSchema } from "../../stream/schema.ts";

/** Records that follow each other, with the schema of the events among them. */
export interface Run {
  schema: EventSchema | undefined;
  records: TraceRecord[];
}

interface Held {
  record: TraceRecord;
  schema: EventSchema | undefined;
  /** The time by which the record is sorted. */
  place: string;
}

/** The most notices and losses that wait for the end of a replay. */
const MAX_REMARKS = 100_000;

const isRemark = ({ record }: Held): boolean => record.type === "notice" || record.type === "lost";

/** An event or a listing's entry is one result, and so are all the summaries of one interval together. */
export class Tail {
  readonly #count: number;
  #held: Held[] = [];

  constructor(count: number) {
    this.#count = count;
  }

  /**
   * Takes records in the order in which they would be printed. Returns true if it can hold no more, and `take`
   * must be called.
   */
  add({ schema, records }: Run): boolean {
    // A listing or a ranked snapshot is not in the order of time, and must keep the order that it has.
    let place = "";
    for (const record of records) {
      if (record.time > place) place = record.time;
      this.#held.push({ record, schema, place });
    }
    this.#held.sort((a, b) => (a.place < b.place ? -1 : Number(a.place > b.place)));
    const start = this.#start();
    // An earlier notice may still explain why a container has no events. An earlier loss no longer matters.
    this.#held = this.#held.filter(({ record }, index) => index >= start || record.type === "notice");
    return this.#held.filter(isRemark).length > MAX_REMARKS;
  }

  take(): Run[] {
    const runs: Run[] = [];
    for (const { record, schema } of this.#held.splice(0)) {
      if (runs.length === 0 || runs.at(-1)?.schema !== schema) runs.push({ schema, records: [] });
      runs.at(-1)?.records.push(record);
    }
    return runs;
  }

  /** The index of the first record to keep. */
  #start(): number {
    const intervals = new Set<string>();
    let others = 0;
    let start = this.#held.length;
    for (let index = start - 1; index >= 0; index--) {
      const held = this.#held[index];
      if (!held || isRemark(held)) continue;
      if (held.record.type === "summary") intervals.add(held.record.time);
      else others++;
      if (others + intervals.size > this.#count) return start;
      start = index;
    }
    return 0;
  }
}
