// What the runtimes themselves say they collected, in a form to compare events with.
import { expect } from "vitest";

export function expectWithin(durationNs, { leastNs, mostNs }) {
  expect(durationNs).toBeGreaterThanOrEqual(leastNs);
  expect(durationNs).toBeLessThanOrEqual(mostNs);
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
