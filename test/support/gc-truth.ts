// What the runtimes themselves say they collected, in a form to compare events with.

/** The pauses in the output of -Xlog:gc*. */
export function loggedPauses(log) {
  return [...log.matchAll(/GC\(\d+\) (?:[YyO]: )?(Pause .*?)(?: (\d+)M->(\d+)M\(\d+M\))? ([\d.]+)ms$/gm)].map(
    ([, name, before, after, ms]) => ({
      name,
      beforeMiB: Number(before),
      afterMiB: Number(after),
      ms: Number(ms),
    }),
  );
}

/** How many cycles of ZGC or Shenandoah the log shows. */
export function loggedCycles(log, collector) {
  const numbers = (pattern) => new Set(log.match(pattern));
  if (collector === "ZGC")
    return numbers(/GC\(\d+\)(?= (Garbage|Major|Minor) Collection \(.*\) (\d+M.*->|Aborted))/g).size;
  // A failed allocation can cancel a cycle that has its number but has not begun.
  return numbers(/GC\(\d+\)/g).difference(numbers(/GC\(\d+\)(?= Cancelled$)/gm)).size;
}

/** One pause may hold two collections, which the log lists apart. */
export const collectionsIn = (pauses) => pauses.reduce((sum, { data }) => sum + (data.collections ?? 1), 0);

/** What gc_load.py printed. */
export const pythonStats = (output) => JSON.parse(/^\{"collections".*$/m.exec(output)[0]);

export function statsOfEvents(events) {
  const stats = { collections: [0, 0, 0], collected: [0, 0, 0] };
  for (const { data } of events) {
    stats.collections[data.generation]++;
    stats.collected[data.generation] += data.collected;
  }
  return stats;
}
