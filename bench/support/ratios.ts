// How sure a benchmark may be of a ratio. A machine's speed drifts, so each sample is the ratio of two
// measurements that were taken side by side. Their noise has long tails, so nothing here assumes a bell curve.

const CONFIDENCE = 0.95;

/** The median of the samples, and an interval that holds the true median with 95% confidence. */
export interface Estimate {
  median: number;
  low: number;
  high: number;
  pairs: number;
}

export type Verdict = "met" | "MISSED" | "unresolved";

/**
 * How many samples may be left out at each end. Each sample falls below the true median with a chance of one
 * half, so the number that do is binomial. The result is -1 if even the whole range is not sure enough.
 */
function spareSamples(count: number): number {
  let [spare, logChance, tail] = [-1, -count * Math.LN2, 0];
  for (;;) {
    tail += Math.exp(logChance);
    if (2 * tail > 1 - CONFIDENCE) return spare;
    spare++;
    logChance += Math.log((count - spare) / (spare + 1));
  }
}

/** With fewer than six samples the interval has no bounds. */
export function estimate(samples: number[]): Estimate {
  const sorted = samples.toSorted((a, b) => a - b);
  const pairs = sorted.length;
  const spare = spareSamples(pairs);
  return {
    median: ((sorted[(pairs - 1) >> 1] ?? Number.NaN) + (sorted[pairs >> 1] ?? Number.NaN)) / 2,
    low: sorted[spare] ?? -Infinity,
    high: sorted[pairs - 1 - spare] ?? Infinity,
    pairs,
  };
}

/**
 * A target is met only if the whole interval lies within it, and is narrower than what the target allows.
 * A slowdown of at most 1.03 allows 0.03, so its `baseline` is 1. A share of a peer's cost has the baseline 0.
 */
export function verdictOn({ low, high }: Estimate, most: number, baseline: number): Verdict {
  if (low > most) return "MISSED";
  return high <= most && high - low < most - baseline ? "met" : "unresolved";
}

/** Measures in the order A, B, B, A, so that a steady drift cancels. Each round gives one ratio of A to B. */
export async function alternate(
  rounds: number,
  measureA: () => Promise<number>,
  measureB: () => Promise<number>,
): Promise<number[]> {
  const ratios: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const [a1, b1, b2, a2] = [await measureA(), await measureB(), await measureB(), await measureA()];
    ratios.push((a1 + a2) / (b1 + b2));
  }
  return ratios;
}
