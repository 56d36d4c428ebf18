// The table of `replay A --diff B`.
import { formatAmount, formatGrowth, formatPercent, withSign } from "../common/values.ts";
import { type ComparedFunction, type Comparison, SIDES } from "../profile/comparison.ts";
import { functionTable } from "./function-text.ts";

const ROWS = 15;
/** Below this width the shares are left out, to leave room for the functions' names. */
const WIDTH_FOR_SHARES = 100;

type Figure = "own" | "total";

function changeLines(
  comparison: Comparison,
  figure: Figure,
  rows: ComparedFunction[],
  width: number,
): string[] {
  const { unit, isPerSecond } = comparison;
  const amount = (weight: number): string => formatAmount(weight, unit, isPerSecond);
  const withShare = (cell: string, share: string): string[] =>
    width < WIDTH_FOR_SHARES ? [cell] : [cell, share];
  const figuresOf = (row: ComparedFunction): string[] => {
    const [before = 0, after = 0] = SIDES.map((side) => row[side][figure] * comparison[side].scale);
    // A function whose own weight has come or gone may itself be on both sides.
    const isOnBothSides = row.before.total > 0 && row.after.total > 0;
    const growth = isOnBothSides && before * after === 0 ? (after > 0 ? "from 0" : "-100%") : undefined;
    return [
      ...withShare(amount(before), formatPercent(row.before[figure], comparison.before.weight)),
      ...withShare(amount(after), formatPercent(row.after[figure], comparison.after.weight)),
      withSign(comparison.change(row, figure), amount),
      growth ?? formatGrowth(before, after),
    ];
  };
  return functionTable(
    [...withShare("BEFORE", "SHARE"), ...withShare("AFTER", "SHARE"), "CHANGE", "RELATIVE"],
    rows.map((row) => ({ figures: figuresOf(row), function: row.function })),
    width,
  );
}

function sectionLines(comparison: Comparison, figure: Figure, { wide, width }: Style): string[] {
  const size = (row: ComparedFunction): number => Math.abs(comparison.change(row, figure));
  const changed = comparison.functions.filter((row) => size(row) > 0).sort((a, b) => size(b) - size(a));
  // A change repeats in every ancestor, so callers that only pass it on are shown only if there is room for all.
  const fits = wide || changed.length <= ROWS;
  const rows = fits ? changed : changed.filter((row) => figure === "own" || !row.onlyPassesOn).slice(0, ROWS);
  const title = figure === "own" ? "Own, without callees" : "Total, with callees";
  if (changed.length === 0) return ["", `${title}: no function has changed.`];
  const more = changed.length - rows.length;
  return [
    "",
    `${title}:`,
    ...changeLines(comparison, figure, rows, width),
    ...(more > 0 ? [`… and ${more} more; -o wide shows all`] : []),
  ];
}

interface Style {
  wide: boolean;
  width: number;
}

export function comparisonLines(comparison: Comparison, style: Style): string[] {
  const { before, after, unit, isPerSecond } = comparison;
  const [from, to] = [before.weight * before.scale, after.weight * after.scale];
  const amount = (weight: number): string => formatAmount(weight, unit, isPerSecond);
  return [
    after.profile.title,
    `Before: ${comparison.describe("before")}`,
    `After:  ${comparison.describe("after")}`,
    comparison.basis,
    `In all: ${amount(from)} before, ${amount(to)} after (${formatGrowth(from, to)})`,
    ...sectionLines(comparison, "own", style),
    ...sectionLines(comparison, "total", style),
  ];
}
