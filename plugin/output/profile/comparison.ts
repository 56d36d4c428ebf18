// Compares two profiles of one gadget, function by function.
import type { Presentation } from "../../../stream/schema.ts";
import { formatValue } from "../common/values.ts";
import type { ProfiledFunction } from "./frame-reader.ts";
import { movedFunctions } from "./function-pairs.ts";
import type { StackProfile } from "./stack-profile.ts";

export interface RecordedProfile {
  /** The recording's file. */
  name: string;
  gadget: string;
  profile: StackProfile;
  /** True if the profile is a state at one moment, such as the memory that is in use. */
  isGauge: boolean;
  /** Undefined if the recording does not tell its length. */
  seconds: number | undefined;
  /** Losses and unusual notices, which may explain a difference. */
  notes: string[];
}

export const SIDES = ["before", "after"] as const;
export type SideName = (typeof SIDES)[number];

export interface Side extends RecordedProfile {
  /** The weight of all its stacks together. */
  weight: number;
  /** What its weights are multiplied by, so that they can be compared with the other side's. */
  scale: number;
}

export interface ComparedFunction extends Record<SideName, { own: number; total: number }> {
  function: ProfiledFunction;
  /** True if, on each side that has it, its total only repeats a callee's. */
  onlyPassesOn: boolean;
}

export class Comparison {
  readonly before: Side;
  readonly after: Side;
  /** True if weights are compared for each second of their recording, as the two may differ in length. */
  readonly isPerSecond: boolean;
  readonly unit: Presentation["unit"];
  /** Those whose own weight has changed most come first. */
  readonly functions: ComparedFunction[];
  readonly #moved: Map<string, ProfiledFunction>;

  constructor(before: RecordedProfile, after: RecordedProfile) {
    const tallies = { before: before.profile.functions(), after: after.profile.functions() };
    this.isPerSecond = [before, after].every(({ isGauge, seconds }) => !isGauge && seconds);
    this.unit = after.profile.sums[0]?.unit;
    const scaleOf = ({ seconds = 1 }: RecordedProfile): number => (this.isPerSecond ? 1 / seconds : 1);
    this.before = { ...before, weight: tallies.before.weight, scale: scaleOf(before) };
    this.after = { ...after, weight: tallies.after.weight, scale: scaleOf(after) };
    const totals = { before: tallies.before.all(), after: tallies.after.all() };
    this.#moved = movedFunctions(
      totals.before.map((it) => it.function),
      totals.after.map((it) => it.function),
    );
    const rows = new Map<string, ComparedFunction>();
    const none = { own: 0, total: 0 };
    for (const side of SIDES) {
      for (const { function: given, own, total } of totals[side]) {
        const shared = this.sharedFunction(given);
        const row = rows.get(shared.id) ?? { before: none, after: none, onlyPassesOn: true };
        const onlyPassesOn = row.onlyPassesOn && tallies[side].onlyPassesOn(given.id);
        rows.set(shared.id, { ...row, function: shared, [side]: { own, total }, onlyPassesOn });
      }
    }
    const size = (row: ComparedFunction, figure: "own" | "total"): number =>
      Math.abs(this.change(row, figure));
    this.functions = [...rows.values()].sort(
      (a, b) => size(b, "own") - size(a, "own") || size(b, "total") - size(a, "total"),
    );
  }

  /** The function that stands for this one on both sides. */
  sharedFunction(given: ProfiledFunction): ProfiledFunction {
    return this.#moved.get(given.id) ?? given;
  }

  /** The growth from before to after, in scaled weight. */
  change({ before, after }: ComparedFunction, figure: "own" | "total"): number {
    const [from, to] = [before[figure] * this.before.scale, after[figure] * this.after.scale];
    // Equal rates over different lengths may differ in their last bits.
    return Math.abs(to - from) < 1e-9 * to ? 0 : to - from;
  }

  /** Says which recording is on a side, and what it holds. */
  describe(side: SideName): string {
    const { name, weight, seconds, isGauge } = this[side];
    const length = seconds ? ` in ${formatValue(seconds * 1e9, "nanoseconds")}` : "";
    return `${name}, with ${formatValue(weight, this.unit)}${isGauge ? " at its end" : length}`;
  }

  /** Says what the figures are. */
  get basis(): string {
    if (this.isPerSecond) return "Figures are per second of each recording.";
    if (this.after.isGauge) return "Figures are those of each recording's last interval.";
    return "Figures are totals, because a recording is too short to tell its length.";
  }
}
