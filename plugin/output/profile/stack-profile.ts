// Adds up the stacks in all of a trace's summaries into one profile.
import { hash } from "node:crypto";
import { printable } from "../../../stream/escapes.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import { formatFrame } from "../../../stream/stack-frames.ts";
import type { Series } from "../../../stream/summaries.ts";
import { say } from "../../terminal/messages.ts";
import { FrameReader, type ViewFrame } from "./frame-reader.ts";
import { FunctionTally } from "./function-tally.ts";

/** Further stacks lose their line numbers, so that they add up into far fewer. */
const MAX_EXACT_STACKS = 100_000;
const MAX_STACKS = 2 * MAX_EXACT_STACKS;
const OVERFLOW = ["[other stacks]"];

type Table = NonNullable<Series["table"]>;

export interface Stack {
  /** The values of the row's key other than the stack, such as the pod and the thread's name. */
  labels: [name: string, value: string][];
  /** Innermost first. */
  frames: ViewFrame[];
  count: number;
  sums: number[];
}

export class StackProfile {
  readonly #tables: ReadonlyMap<string, Series["table"]>;
  /** By a digest of the key, whose text may be tens of kilobytes long. */
  readonly #stacks = new Map<string, Stack>();
  readonly #reader = new FrameReader();
  readonly #withoutLines = new WeakMap<ViewFrame, string>();
  /** What the profile has had to leave out. Each has been said once. */
  readonly warnings = new Set<string>();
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

  functions(): FunctionTally {
    const tally = new FunctionTally();
    for (const stack of this.#stacks.values()) tally.add(stack.frames, StackProfile.weightOf(stack));
    return tally;
  }

  add(record: TraceRecord): void {
    if (record.type !== "summary" || !("expressions" in record.data) || !("rows" in record.data)) return;
    const { label, expressions, rows, omittedRows } = record.data;
    const table = this.#tables.get(label);
    if (!table) return;
    this.title = printable(label);
    this.sums = table.sums;
    this.endMs = Date.parse(record.time);
    this.startMs ??= this.endMs;
    if (table.gauge) this.#stacks.clear();
    if (omittedRows) this.#warn("An interval had too many stacks, and its rarest are left out.");
    for (const { key, count, sums } of rows) {
      const stack = this.#stackOf(key, expressions);
      stack.count += count;
      for (const [index, { name }] of table.sums.entries())
        stack.sums[index] = (stack.sums[index] ?? 0) + (sums?.[name] ?? 0);
    }
  }

  #warn(message: string): void {
    if (!this.warnings.has(message)) say(message);
    this.warnings.add(message);
  }

  #stackOf(key: unknown[], names: string[]): Stack {
    const exact = this.#find(key, names, MAX_EXACT_STACKS);
    if (exact) return exact;
    this.#warn(`Stacks beyond the first ${MAX_EXACT_STACKS} have no line numbers.`);
    const frames = this.#reader.read(key.at(-1)).map((frame) => this.#withoutLine(frame));
    const coarse = this.#find(key.with(-1, frames), names, MAX_STACKS);
    if (coarse) return coarse;
    this.#warn(`Stacks beyond the first ${MAX_STACKS} are added up as one.`);
    return this.#find([OVERFLOW], [], Number.POSITIVE_INFINITY) as Stack;
  }

  #withoutLine(frame: ViewFrame): string {
    const text =
      this.#withoutLines.get(frame) ?? (frame.line ? formatFrame({ ...frame, line: undefined }) : frame.text);
    this.#withoutLines.set(frame, text);
    return text;
  }

  /** Gives undefined for a new stack if there are `limit` already. */
  #find(key: unknown[], names: string[], limit: number): Stack | undefined {
    const id = hash("sha256", JSON.stringify(key), "base64");
    const known = this.#stacks.get(id);
    if (known || this.#stacks.size >= limit) return known;
    const stack: Stack = {
      labels: key
        .slice(0, -1)
        .flatMap((value, index) =>
          value === null ? [] : [[printable(names[index] ?? ""), printable(String(value as string))]],
        ),
      frames: this.#reader.read(key.at(-1)),
      count: 0,
      sums: [],
    };
    this.#stacks.set(id, stack);
    return stack;
  }
}
