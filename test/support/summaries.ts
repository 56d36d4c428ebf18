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

/** A sum over all intervals, for the rows whose stack has a frame that matches. */
export const sumUnder = (summaries, sum, frame) =>
  summaries
    .flatMap(({ data }) => data.rows)
    .filter(({ key }) => key.at(-1).some((name) => frame.test(name)))
    .reduce((total, { sums }) => total + sums[sum], 0);
