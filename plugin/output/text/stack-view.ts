// The table of a gadget with stacks: the hottest functions, and then the heaviest stacks.
import { printable } from "../../../stream/escapes.ts";
import type { IntervalSummary, SummaryRecord } from "../../../stream/records.ts";
import type { Presentation } from "../../../stream/schema.ts";
import type { Series } from "../../../stream/summaries.ts";
import { screen } from "../../terminal/screen.ts";
import { shorten } from "../../terminal/text-width.ts";
import { describeOrigin } from "../common/record-text.ts";
import { formatClock } from "../common/values.ts";
import { FrameReader } from "../profile/frame-reader.ts";
import { FunctionTally } from "../profile/function-tally.ts";
import { hottestLines } from "./function-text.ts";
import { frameLines, hidesFrames, ShownStacks, shownStack } from "./shown-stacks.ts";
import { type TotalsRow, totalsLines } from "./summary-text.ts";

/** The innermost frames that are shown of each stack. */
const DEPTH = { terminal: 8, pipe: 24 };
/** A small `top` asks for few stacks, and the functions of even one stack take several rows. */
const MIN_FUNCTIONS = 10;
/** Pods come and go during a long trace. The totals of any further ones are added up as one. */
const MAX_ORIGINS = 1000;
/** A group's title, the heading of its functions, and the note below them. */
const LINES_AROUND_FUNCTIONS = 3;

type Table = NonNullable<Series["table"]>;
type StackSummary = SummaryRecord & { data: Extract<IntervalSummary, { rows: unknown }> };

interface Settings {
  table: Table;
  top: number;
  cumulative: boolean;
}

/** What has been added up for one pod, or for whatever the parameter `by` names. */
class Group {
  readonly functions = new FunctionTally();
  readonly stacks = new ShownStacks();
  /** The stacks that the merger had no room for. */
  omitted = 0;
}

function groupIn(groups: Map<string, Group>, origin: string): Group {
  const name = groups.size < MAX_ORIGINS || groups.has(origin) ? origin : "all others";
  const group = groups.get(name) ?? new Group();
  groups.set(name, group);
  return group;
}

/** Functions are weighed by what orders the rows. Sums in different units cannot be added, so the first unit counts. */
function measureOf({ sums, sort }: Table): { unit: Presentation["unit"]; weigh: (row: TotalsRow) => number } {
  const named = sums.filter(({ name }) => name === sort);
  const used = named.length > 0 ? named : sums.filter(({ unit }) => unit === sums[0]?.unit);
  if (sort === "count" || used.length === 0) return { unit: undefined, weigh: ({ count }) => count };
  return {
    unit: used[0]?.unit,
    weigh: (row) => used.reduce((total, { name }) => total + (row.sums?.[name] ?? 0), 0),
  };
}

export class StackView {
  /** True if each interval replaces the one before on the screen, and only the totals stay at the end. */
  readonly staysInPlace: boolean;
  readonly #fitsTerminal: boolean;
  readonly #depth: number | undefined;
  readonly #reader = new FrameReader();
  readonly #interval = new Map<string, Group>();
  readonly #whole = new Map<string, Group>();
  #settings: Settings = { table: { titles: [], sums: [], sort: "count" }, top: 0, cumulative: false };
  #label = "";
  #time = "";
  #intervals = 0;
  #isOpen = false;

  constructor({ wide, amongEvents }: { wide: boolean; amongEvents: boolean }) {
    this.#fitsTerminal = !wide && screen.isAvailable;
    this.staysInPlace = this.#fitsTerminal && !amongEvents;
    this.#depth = wide ? undefined : DEPTH[this.#fitsTerminal ? "terminal" : "pipe"];
  }

  /** The record must hold all rows of one interval. */
  add(record: StackSummary, settings: Settings): void {
    const { label, rows, omittedRows = 0 } = record.data;
    if (!this.#isOpen) this.#beginInterval(printable(label), settings);
    this.#time = record.time;
    if (rows.length === 0) return;
    const origin = printable(describeOrigin(record));
    const { table, cumulative } = settings;
    const groups = [...(cumulative ? [] : [this.#interval]), ...(table.gauge ? [] : [this.#whole])].map(
      (some) => groupIn(some, origin),
    );
    const { weigh } = measureOf(table);
    for (const group of groups) group.omitted += omittedRows;
    for (const row of rows) {
      const frames = this.#reader.read(row.key.at(-1));
      const shown = shownStack(row, frames, weigh(row), this.#depth);
      for (const { functions, stacks } of groups) {
        functions.add(frames, shown.weight);
        stacks.add(shown);
      }
    }
  }

  /** Returns false if nothing was added since the last call. */
  endInterval(): boolean {
    const wasOpen = this.#isOpen;
    this.#isOpen = false;
    return wasOpen;
  }

  intervalLines(): string[] {
    return [this.#clock, ...this.#fullLines(this.#current)];
  }

  /** Shares the screen's height among the groups, heaviest first. Stacks get only the room that functions leave. */
  liveLines(): string[] {
    const groups = [...this.#current].sort(([, a], [, b]) => b.functions.weight - a.functions.weight);
    // The clock and the cursor each take a line.
    const room = Math.floor((process.stdout.rows - 2) / Math.max(1, groups.length));
    const count = Math.min(this.#functionCount, Math.max(3, room - LINES_AROUND_FUNCTIONS));
    const lines = groups.flatMap(([origin, group]) => {
      const functions = this.#functionLines(origin, group, count);
      return [...functions, ...this.#stackLines(group, room - functions.length)];
    });
    const hint = this.#settings.table.gauge || this.#settings.cumulative ? "" : " Ctrl-C gives the totals.";
    return [this.#clock + hint, ...(lines.length > 0 ? lines : [`${this.#label}: none`])];
  }

  /** The totals of the whole trace, unless they have been printed already. */
  finalLines(): string[] {
    const { table, cumulative } = this.#settings;
    const addsUp = !table.gauge && this.#intervals > 1;
    if (!this.staysInPlace && (!addsUp || cumulative)) return [];
    const groups = table.gauge ? this.#interval : this.#whole;
    const heading = addsUp ? `In all, over ${this.#intervals} intervals until ${this.#clock}` : this.#clock;
    const lines = [...(this.staysInPlace ? [] : [""]), heading, ...this.#fullLines(groups)];
    const [only] = groups;
    if (!this.staysInPlace || lines.length < process.stdout.rows || !only || groups.size > 1) return lines;
    // The stacks have pushed the functions off the screen, and those are what the reader needs first.
    const count = Math.min(
      this.#functionCount,
      Math.max(3, process.stdout.rows - 2 - LINES_AROUND_FUNCTIONS),
    );
    const [, ...functions] = this.#functionLines(...only, count);
    return [...lines, "", "The hottest functions again:", ...functions];
  }

  #beginInterval(label: string, settings: Settings): void {
    // The trace's spec may have been edited, and totals of different things must not be added up.
    if (JSON.stringify([label, settings.table]) !== JSON.stringify([this.#label, this.#settings.table])) {
      this.#whole.clear();
      this.#intervals = 0;
    }
    this.#interval.clear();
    this.#label = label;
    this.#settings = settings;
    this.#intervals++;
    this.#isOpen = true;
  }

  get #current(): Map<string, Group> {
    return this.#settings.cumulative && !this.#settings.table.gauge ? this.#whole : this.#interval;
  }

  get #clock(): string {
    return `[${formatClock(this.#time).slice(0, 8)}]`;
  }

  get #width(): number {
    return this.#fitsTerminal ? process.stdout.columns : Number.POSITIVE_INFINITY;
  }

  get #functionCount(): number {
    const { top } = this.#settings;
    return top === 0 ? Number.POSITIVE_INFINITY : Math.max(top, MIN_FUNCTIONS);
  }

  #fullLines(groups: Map<string, Group>): string[] {
    if (groups.size === 0) return [this.#label, ...totalsLines([], this.#settings.table)];
    return [...groups]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .flatMap(([origin, group]) => [
        ...this.#functionLines(origin, group, this.#functionCount),
        ...this.#stackLines(group, Number.POSITIVE_INFINITY),
      ]);
  }

  #functionLines(origin: string, { functions }: Group, count: number): string[] {
    const { unit } = measureOf(this.#settings.table);
    return [
      `${origin && `${origin}: `}${this.#label}`,
      ...hottestLines(functions, { count, unit, width: this.#width }),
    ];
  }

  /** Shows as many of the top stacks as fit whole in `room` lines. */
  #stackLines({ stacks, omitted }: Group, room: number): string[] {
    const top = stacks.heaviestFirst().slice(0, this.#settings.top || undefined);
    const [heading = "", ...rows] = totalsLines(
      top.map(({ row }) => row),
      this.#settings.table,
    ).map((line) => shorten(line, this.#width));
    const lines = ["", heading];
    let [shown, hasHidden] = [0, false];
    for (const stack of top) {
      const own = [rows[shown] ?? "", ...frameLines(stack, this.#width)];
      if (lines.length + own.length + 1 > room) break;
      for (const line of own) lines.push(line);
      shown++;
      hasHidden ||= hidesFrames(stack);
    }
    if (shown === 0) return [];
    const more = stacks.size + omitted - shown;
    const notes = [
      ...(more > 0 ? [`… and ${more} more`] : []),
      ...(hasHidden ? ["-o wide shows every frame"] : []),
    ];
    return notes.length > 0 ? [...lines, notes.join("; ")] : lines;
  }
}
