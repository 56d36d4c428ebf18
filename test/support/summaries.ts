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
