// Finds the collector's variables by which functions use them, so that no table of offsets is needed. A variable
// is left undefined unless exactly one address fits.
// Sources, in github.com/golang/go: src/runtime/mgc.go, mgcpacer.go and mstats.go.
import type { GlobalUse } from "./global-uses.ts";
import { WORD_BYTES } from "./pointers.ts";
import type { RuntimeCode } from "./runtime-code.ts";

export const CYCLE_COUNT_BYTES = 4;

/** Addresses in the file. gc.h describes what lies at each. */
export interface GcVariables {
  phaseTimes: number | undefined;
  heapSizes: number | undefined;
  cycleCount: number | undefined;
  memoryLimit: number | undefined;
}

function addressesOf(uses: GlobalUse[], wanted: GlobalUse["kind"], size = WORD_BYTES): Set<number> {
  return new Set(uses.filter(({ kind, bytes }) => kind === wanted && bytes === size).map((it) => it.address));
}

const onlyOf = (candidates: number[]): number | undefined =>
  candidates.length === 1 ? candidates[0] : undefined;

/** Finds a run of words, of which the first is stored by the first of these writers, and so on. */
function wordsStoredBy(writers: GlobalUse[][], reader: GlobalUse[]): number | undefined {
  const [stored, loaded] = [writers.map((uses) => addressesOf(uses, "store")), addressesOf(reader, "load")];
  const fits = (first: number): boolean =>
    stored.every(
      (set, index) => set.has(first + index * WORD_BYTES) && loaded.has(first + index * WORD_BYTES),
    );
  return onlyOf([...(stored[0] ?? [])].filter(fits));
}

/** The end of a cycle raises `numgc` and its neighbour `numforcedgc`, and uses only the first for other things. */
function findCycleCount(termination: GlobalUse[]): number | undefined {
  const stored = addressesOf(termination, "store", CYCLE_COUNT_BYTES);
  const timesUsed = (address: number): number => termination.filter((use) => use.address === address).length;
  const fits = (address: number): boolean =>
    stored.has(address + CYCLE_COUNT_BYTES) && timesUsed(address) > timesUsed(address + CYCLE_COUNT_BYTES);
  return onlyOf([...stored].filter(fits));
}

/**
 * The limit is the first argument of `gcPaceScavenger`. Its caller loads it, or in a build without inlining passes
 * its address to the method that does.
 */
async function findMemoryLimit(code: RuntimeCode): Promise<number | undefined> {
  const caller = ["gcControllerCommit"];
  const [[call], [earlierCall]] = await Promise.all([
    code.calls(caller, "gcPaceScavenger"),
    code.calls(caller, "gcPaceSweeper"),
  ]);
  if (!call || !earlierCall) return undefined;
  const between = (await code.globalUses(caller)).filter(
    ({ at }) => at > earlierCall.address && at < call.address,
  );
  return onlyOf([...new Set(between.filter((use) => use.isFirstArgument).map((use) => use.address))]);
}

export async function findGcVariables(code: RuntimeCode): Promise<GcVariables> {
  const [start, startClosures, markDone, termination, terminationClosures] = await Promise.all([
    code.globalUses(["gcStart"]),
    code.globalUses(code.closuresOf("gcStart")),
    code.globalUses(["gcMarkDone"]),
    code.globalUses(["gcMarkTermination"]),
    code.globalUses(code.closuresOf("gcMarkTermination")),
  ]);
  // gcMarkTermination loads all of the times and sizes, to print them for GODEBUG=gctrace=1.
  return {
    phaseTimes: wordsStoredBy([start, startClosures, markDone, termination], termination),
    heapSizes: wordsStoredBy([start, termination, terminationClosures], termination),
    cycleCount: findCycleCount(termination),
    memoryLimit: await findMemoryLimit(code),
  };
}
