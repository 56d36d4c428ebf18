/** One label's counts over all intervals, by key or by a bucket's lower bound. */
export function totals(summaries, label) {
  const sums = {};
  for (const { data } of summaries.filter((summary) => label === undefined || summary.data.label === label)) {
    for (const { key, min, count } of data.rows ?? data.buckets) {
      const name = key ? key.map(String).join(" ") : min;
      if (count > 0) sums[name] = (sums[name] ?? 0) + count;
    }
  }
  return sums;
}

export const countOf = (summaries, label) =>
  Object.values(totals(summaries, label)).reduce((sum, count) => sum + count, 0);

/** The values in histograms add up to between this and twice this. */
export const leastSumOf = (summaries) =>
  Object.entries(totals(summaries)).reduce((sum, [min, count]) => sum + min * count, 0);

/** The rows of all intervals whose stack has a frame that matches. */
export const rowsUnder = (summaries, frame) =>
  summaries.flatMap(({ data }) => data.rows).filter(({ key }) => key.at(-1).some((name) => frame.test(name)));

/** One of the sums, added up over those rows. */
export const sumUnder = (summaries, sum, frame) =>
  rowsUnder(summaries, frame).reduce((total, { sums }) => total + sums[sum], 0);

/**
 * The values of a histogram in microseconds that no true duration explains. Each true duration is known to
 * lie in a range, `[leastNs, mostNs]`, and explains one value. Some may explain none, as events can be lost.
 */
export function unexplainedValues(summaries, label, ranges) {
  const unused = ranges
    .map((range) => range.map((ns) => Math.floor(ns / 1000)))
    .sort(([, mostUs], [, otherMostUs]) => mostUs - otherMostUs);
  const values = summaries
    .filter(({ data }) => data.label === label)
    .flatMap(({ data }) => data.buckets)
    .flatMap(({ min, max, count }) => Array.from({ length: count }, () => ({ min, max })))
    .sort((a, b) => a.min - b.min);
  // Going upwards, each value takes the fitting range that ends first, which leaves the most for the rest.
  return values.filter(({ min, max }) => {
    const index = unused.findIndex(([leastUs, mostUs]) => leastUs <= max && mostUs >= min);
    if (index >= 0) unused.splice(index, 1);
    return index < 0;
  });
}
