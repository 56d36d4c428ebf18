// The advice at the end of the `gc` view and of the HTML page. Each rule stays silent unless its evidence is clear.
// docs/gc.md lists the thresholds.
import { formatValue } from "../common/values.ts";
import { formatShare, pausedShare } from "./gc-figures.ts";
import type { Period } from "./gc-history.ts";
import type { PauseTally } from "./pause-tally.ts";

/** Pauses are worth explaining if one is this long, or if they add up to this and take `NOTABLE_SHARE` of the time. */
const NOTABLE_NS = 50e6;
const NOTABLE_SHARE = 0.01;
/** A rule names something that accounts for at least this share of the pause time. */
const LARGE_SHARE = 0.25;
const MOST = 0.5;
/** Fewer collections than this show no pattern. */
const REPEATED = 3;
/** The JVM's Parallel collector keeps about a ninth of the heap empty, so a higher figure would never be reached. */
const NEARLY_FULL = 0.85;

export interface Advice {
  /** A sentence that says what was measured. */
  observed: string;
  /** A sentence that says what to try. */
  remedy: string;
}

type Rule = (period: Period) => Advice | undefined;

const HEAP_SETTINGS = new Map([
  ["jvm", "-Xmx or -XX:MaxRAMPercentage"],
  ["go", "GOMEMLIMIT"],
  ["node", "--max-old-space-size"],
  ["dotnet", "DOTNET_GCHeapHardLimit"],
]);
const THREAD_SETTINGS = new Map([
  ["jvm", "-XX:ParallelGCThreads"],
  ["go", "GOMAXPROCS"],
]);
/** For each cause that means that the program asked for the collection, the call that asks. */
const EXPLICIT_CALLS = new Map([
  ["System.gc()", "System.gc()"],
  ["forced", "runtime.GC() or debug.FreeOSMemory()"],
  ["Induced", "GC.Collect()"],
  ["InducedCompacting", "GC.Collect()"],
  ["InducedAggressive", "GC.Collect()"],
]);

const bytes = (amount: number): string => formatValue(amount, "bytes");

function heapLimitOf(language: string): string {
  const setting = HEAP_SETTINGS.get(language);
  return setting ? `the heap's limit (${setting})` : "the heap's limit";
}

/** Returns words such as "82% of pause time", or undefined if that share is under the threshold. */
function largePart(tally: PauseTally, ns: number | undefined, threshold = LARGE_SHARE): string | undefined {
  const share = tally.shareOf(ns);
  return share >= threshold ? `${formatShare(share)} of pause time` : undefined;
}

const throttling: Rule = ({ tally, language, cpuLimitMillicores }) => {
  const part = largePart(tally, tally.sums.throttledNs);
  if (!part) return undefined;
  const threads = THREAD_SETTINGS.get(language);
  return {
    observed: `${part} was CPU throttling${cpuLimitMillicores ? ` (limit ${cpuLimitMillicores}m)` : ""}.`,
    remedy: `Raise or remove the CPU limit${threads ? `, or lower ${threads} to fit it` : ""}.`,
  };
};

const waitingForCpu: Rule = ({ tally }) => {
  const part = largePart(tally, tally.sums.runQueueNs);
  if (!part) return undefined;
  return {
    observed: `${part} was spent waiting for a CPU.`,
    remedy: "Raise the CPU request, run fewer busy threads, or move to a less busy node.",
  };
};

const slowToStop: Rule = (period) => {
  const { tally, language } = period;
  // A thread that has no CPU cannot reach the safepoint either, and then its code is not to blame.
  if (throttling(period) || waitingForCpu(period)) return undefined;
  if (!largePart(tally, tally.sums.slowToStopNs)) return undefined;
  const flags = "-XX:+SafepointTimeout -XX:SafepointTimeoutDelay=10";
  return {
    observed: `${largePart(tally, tally.sums.timeToSafepointNs)} was spent waiting for threads to stop (time to safepoint).`,
    remedy: `Look for a thread in a long loop or a large copy, or one that gets no CPU${language === "jvm" ? `; ${flags} names it` : ""}.`,
  };
};

const majorFaults: Rule = ({ tally }) => {
  const part = largePart(tally, tally.sums.faultingNs);
  if (!part) return undefined;
  return {
    observed: `${part} was in pauses that read memory back from disk (${tally.sums.majorFaults} major faults).`,
    remedy: "Raise the memory limit or shrink the heap, and check whether the node swaps.",
  };
};

const explicitCalls: Rule = ({ tally, language }) => {
  const calls = tally.causes.ranked().find(({ key }) => EXPLICIT_CALLS.has(key));
  const part = largePart(tally, calls?.ns);
  if (!calls || !part || calls.count < REPEATED) return undefined;
  const flags = ", or add -XX:+ExplicitGCInvokesConcurrent (G1) or -XX:+DisableExplicitGC";
  return {
    observed: `${part} came from calls to ${EXPLICIT_CALLS.get(calls.key)}.`,
    remedy: `Remove the calls${language === "jvm" ? flags : ""}.`,
  };
};

const oneTrigger: Rule = ({ tally, language }) => {
  const [line] = tally.triggers.ranked();
  const part = largePart(tally, line?.ns, MOST);
  if (!line || !part || line.count < REPEATED) return undefined;
  return {
    observed: `${part} was set off at ${line.key}.`,
    remedy:
      language === "python"
        ? "If that line calls gc.collect(), call it less often. Otherwise make fewer objects there, or try gc.freeze() or a higher gc.set_threshold()."
        : "Allocate less there.",
  };
};

const otherSafepoints: Rule = ({ tally }) => {
  const [operation] = tally.operations.ranked();
  const part = largePart(tally, operation?.ns);
  if (!operation || !part || operation.count < REPEATED) return undefined;
  return {
    observed: `${part} was the safepoint ${operation.key}, which is not a collection.`,
    remedy:
      "Look for what asks for it, such as a profiler or a monitoring agent; tuning the collector will not help.",
  };
};

const heapNearlyFull: Rule = ({ heaps, language }) => {
  const full = heaps.find(
    ({ fills }) =>
      fills.length >= REPEATED &&
      fills.every(({ share }) => share >= NEARLY_FULL) &&
      fills.some(({ isYoung }) => !isYoung),
  );
  if (!full?.maxBytes) return undefined;
  const least = Math.min(...full.fills.map(({ share }) => share));
  return {
    observed: `The last ${full.fills.length} collections each left a heap at least ${formatShare(least)} full (limit ${bytes(full.maxBytes)}).`,
    remedy: `Raise ${heapLimitOf(language)}, or look for a leak.`,
  };
};

const heapAboveMemoryLimit: Rule = ({ heaps, language }) => {
  const heap = heaps.find(({ maxBytes = 0, memoryLimitBytes = Infinity }) => maxBytes >= memoryLimitBytes);
  if (!heap?.maxBytes || !heap.memoryLimitBytes) return undefined;
  return {
    observed: `A heap may grow to ${bytes(heap.maxBytes)} but the memory limit is ${bytes(heap.memoryLimitBytes)}, so the container can be killed before the heap is full.`,
    remedy: `Lower ${heapLimitOf(language)} to about 75% of the memory limit, or raise the memory limit.`,
  };
};

const PAUSE_RULES = [
  throttling,
  waitingForCpu,
  slowToStop,
  majorFaults,
  explicitCalls,
  oneTrigger,
  otherSafepoints,
];
const HEAP_RULES = [heapNearlyFull, heapAboveMemoryLimit];

function pausesMatter({ tally, spanMs }: Period): boolean {
  const addUp = tally.worstProcessNs >= NOTABLE_NS && pausedShare(tally, spanMs) >= NOTABLE_SHARE;
  return addUp || tally.maxNs >= NOTABLE_NS;
}

export function adviceFor(period: Period): Advice[] {
  const rules = pausesMatter(period) ? [...PAUSE_RULES, ...HEAP_RULES] : HEAP_RULES;
  return rules.flatMap((rule) => rule(period) ?? []);
}
