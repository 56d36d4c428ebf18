// Splits a row's exact totals among the real stacks of a sample of what the row counts.
import type { UnwoundStack } from "../stacks/unwinder/unwound-stack.ts";
import type { Counter } from "./counters.ts";

/** A sample that stands for less than this share of its row says too little of the rest. */
const LEAST_COVERAGE = 0.25;

/** One sampled operation, with the count and the amount for which it stands. */
export interface Estimate {
  /** Undefined if the unwinder lost it. It is then taken to be like the others. */
  stack: UnwoundStack | undefined;
  count: number;
  amount: number;
  sumIndex: number;
}

const sumOf = (values: number[]): number => values.reduce((sum, value) => sum + value, 0);

export function addTo(row: Counter, part: Pick<Counter, "count" | "sums">): Counter {
  row.count += part.count;
  for (const [index, amount] of part.sums?.entries() ?? [])
    (row.sums ??= [])[index] = (row.sums?.[index] ?? 0) + amount;
  return row;
}

/** Gives whole numbers in proportion to the weights, which add up to exactly `total`. */
function apportion(total: number, weights: number[]): number[] {
  const all = sumOf(weights);
  let [reached, given] = [0, 0];
  return weights.map((weight, index) => {
    reached += weight;
    const share = (index === weights.length - 1 ? total : Math.round(total * (reached / all || 0))) - given;
    given += share;
    return share;
  });
}

export function shareOut(row: Counter, estimates: Estimate[]): Counter[] {
  const groups = [...Map.groupBy(estimates, ({ stack }) => stack)].filter(([stack]) => stack);
  if (groups.length === 0) return [row];
  const sumIndex = estimates[0]?.sumIndex ?? 0;
  const weightsOf = (part: "count" | "amount", exact: number, isCovered: boolean): number[] => {
    const weights = groups.map(([, own]) => sumOf(own.map((it) => it[part])));
    return isCovered ? weights : [...weights, Math.max(0, exact - sumOf(weights))];
  };
  const exactAmount = row.sums?.[sumIndex] ?? 0;
  const isCovered = sumOf(estimates.map(({ amount }) => amount)) >= LEAST_COVERAGE * exactAmount;
  const amounts = weightsOf("amount", exactAmount, isCovered);
  // Each stack was really seen, so none may end up with a count of zero.
  const seen = row.count >= amounts.length ? 1 : 0;
  const spare = weightsOf("count", row.count, isCovered).map((weight) => Math.max(0, weight - seen));
  const sums = (row.sums ?? []).map((sum) => apportion(sum, amounts));
  return apportion(row.count - seen * amounts.length, spare).map((count, index) => ({
    key: row.key,
    count: count + seen,
    sums: sums.map((shares) => shares[index] ?? 0),
    unwound: groups[index]?.[0] ?? row.unwound,
  }));
}
