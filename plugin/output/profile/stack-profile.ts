// Adds up the stacks in all of a trace's summaries into one profile.
import { printable } from "../../../stream/escapes.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import type { Series } from "../../../stream/summaries.ts";
import { say } from "../../terminal/messages.ts";

const MAX_STACKS = 100_000;
const OVERFLOW = ["[other stacks]"];

type Table = NonNullable<Series["table"]>;

export interface Stack {
  /** The values of the row's key other than the stack, such as the pod and the thread's name. */
  labels: [name: string, value: string][];
  /** The frames, outermost first. Each is written as `function [file]`. */
  frames: string[];
  count: number;
  sums: number[];
}

export function splitFrame(frame: string): { name: string; file: string } {
  const [, name = frame, file = ""] = /^(.*?) \[(\/.*|[^[]*)\]$/.exec(frame) ?? [];
  return { name, file };
}

export class StackProfile {
  readonly #tables: ReadonlyMap<string, Series["table"]>;
  readonly #stacks = new Map<string, Stack>();
  title = "Stacks";
  sums: Table["sums"] = [];
  startMs: number | undefined;
  endMs: number | undefined;

  constructor(tables: ReadonlyMap<string, Series["table"]>) {
    this.#tables = tables;
  }

  /** A stack's weight is the gadget's first sum, such as CPU time. For a gadget without sums it is the count. */
  static weightOf({ sums, count }: Stack): number {
    return sums[0] ?? count;
  }

  stacks(): Stack[] {
    return [...this.#stacks.values()];
  }

  add(record: TraceRecord): void {
    if (record.type !== "summary" || !("expressions" in record.data) || !("rows" in record.data)) return;
    const { label, expressions, rows } = record.data;
    const table = this.#tables.get(label);
    if (!table) return;
    this.title = printable(label);
    this.sums = table.sums;
    this.endMs = Date.parse(record.time);
    this.startMs ??= this.endMs;
    if (table.gauge) this.#stacks.clear();
    for (const { key, count, sums } of rows) {
      const stack = this.#stackOf(key, expressions);
      stack.count += count;
      for (const [index, { name }] of table.sums.entries())
        stack.sums[index] = (stack.sums[index] ?? 0) + (sums?.[name] ?? 0);
    }
  }

  #stackOf(key: unknown[], names: string[]): Stack {
    const id = JSON.stringify(key);
    const known = this.#stacks.get(id);
    if (known) return known;
    if (this.#stacks.size >= MAX_STACKS && key[0] !== OVERFLOW) {
      if (this.#stacks.size === MAX_STACKS) say(`Stacks beyond the first ${MAX_STACKS} are added up as one.`);
      return this.#stackOf([OVERFLOW], []);
    }
    const frames = key.at(-1);
    const stack: Stack = {
      labels: key
        .slice(0, -1)
        .flatMap((value, index) =>
          value === null ? [] : [[names[index] ?? "", printable(String(value as string))]],
        ),
      frames: Array.isArray(frames) ? frames.map((frame) => printable(String(frame))).reverse() : [],
      count: 0,
      sums: [],
    };
    this.#stacks.set(id, stack);
    return stack;
  }
}
