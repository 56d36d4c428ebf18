// What the runtimes themselves say they collected, in a form to compare events with.
import { readFileSync } from "node:fs";
import { expect } from "vitest";

/** The log rounds a pause to the nearest microsecond. */
const LOG_ROUNDING_NS = 500;

/** The pauses in the output of -Xlog:gc*. `safepointNs` needs -Xlog:safepoint too. */
export function loggedPauses(log) {
  const pause = /GC\(\d+\) (?:[YyO]: )?(Pause .*?)(?: (\d+)M->(\d+)M\(\d+M\))? ([\d.]+)ms$/gm;
  return [...log.matchAll(pause)].map(({ 1: name, 2: before, 3: after, 4: ms, index }) => ({
    name,
    beforeMiB: Number(before),
    afterMiB: Number(after),
    ms: Number(ms),
    // A safepoint is logged when it ends, so after the pauses that it held.
    safepointNs: Number(/At safepoint: (\d+) ns/.exec(log.slice(index))?.[1]),
  }));
}

/**
 * The least and the most time that a pause can have taken between HotSpot's probes, given its lines in the log.
 * The probes always fire inside the safepoint. The log's timer runs around them in ZGC's pauses and in
 * G1's full, remark and cleanup pauses, and between them in all others.
 */
export function boundsOfLogged(collector, lines) {
  const loggedNs = Math.max(...lines.map(({ ms }) => ms * 1e6));
  const [{ name, safepointNs }] = lines;
  return collector === "ZGC" || (collector === "G1" && !name.startsWith("Pause Young"))
    ? { leastNs: 1, mostNs: Math.min(safepointNs, loggedNs + LOG_ROUNDING_NS) }
    : { leastNs: loggedNs - LOG_ROUNDING_NS, mostNs: safepointNs };
}

export function expectWithin(durationNs, { leastNs, mostNs }) {
  expect(durationNs).toBeGreaterThanOrEqual(leastNs);
  expect(durationNs).toBeLessThanOrEqual(mostNs);
}

/**
 * The total of the collectors' timers, which jstat shows, in a file from -XX:PerfDataSaveFile.
 * An entry's name follows its 20-byte header, whose last field is the offset of the value.
 */
export function countedCollectorNs(perfDataFile) {
  const bytes = readFileSync(perfDataFile);
  return [...bytes.toString("latin1").matchAll(/sun\.gc\.collector\.\d\.time\0/g)]
    .map(({ index }) => Number(bytes.readBigInt64LE(index - 20 + bytes.readInt32LE(index - 4))))
    .reduce((sum, ns) => sum + ns, 0);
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

/**
 * The least and the most time that each of the last collections of `gc_load.py timed` can have taken, as `source`
 * measures it. The USDT probes always fire between the two calls of gc.callbacks. So does the collector's
 * function, until 3.13 moved those calls into it.
 */
export function timedCollections(output, source) {
  const { timed, minorVersion } = JSON.parse(/^\{"timed".*$/m.exec(output)[0]);
  const holdsCallbacks = source !== "usdt" && minorVersion >= 13;
  return timed.map(({ collected, finalizerNs, callbacksNs, callNs }) =>
    holdsCallbacks
      ? { collected, leastNs: callbacksNs, mostNs: callNs }
      : { collected, leastNs: finalizerNs, mostNs: callbacksNs },
  );
}

export function statsOfEvents(events) {
  const stats = { collections: [0, 0, 0], collected: [0, 0, 0] };
  for (const { data } of events) {
    stats.collections[data.generation]++;
    stats.collected[data.generation] += data.collected;
  }
  return stats;
}
