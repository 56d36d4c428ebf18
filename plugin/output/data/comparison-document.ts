// What `replay A --diff B` gives as JSON or YAML. This is public: add to it, never rename.
import type { ComparedFunction, Comparison, Side } from "../profile/comparison.ts";

function sideOf({ name, seconds, weight, notes }: Side): object {
  return { file: name, seconds: seconds ?? null, total: weight, notes };
}

export function comparisonDocument(comparison: Comparison): object {
  const { before, after } = comparison;
  const relative = (row: ComparedFunction, figure: "own" | "total"): number | null =>
    row.before[figure] > 0 ? comparison.change(row, figure) / (row.before[figure] * before.scale) : null;
  return {
    type: "diff",
    gadget: after.gadget,
    label: after.profile.title,
    unit: comparison.unit ?? "count",
    perSecond: comparison.isPerSecond,
    before: sideOf(before),
    after: sideOf(after),
    functions: comparison.functions.map((row) => ({
      name: row.function.name,
      file: row.function.file,
      language: row.function.language,
      before: { ...row.before },
      after: { ...row.after },
      change: { own: comparison.change(row, "own"), total: comparison.change(row, "total") },
      relativeChange: { own: relative(row, "own"), total: relative(row, "total") },
    })),
  };
}
