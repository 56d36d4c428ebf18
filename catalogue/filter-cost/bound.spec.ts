// The meter's own count proves nothing about the meter. So V8 counts the blocks of code that really run, in our
// code and the libraries', and the bytes that are really allocated; the native searches are counted here.
import { Session } from "node:inspector/promises";
import { GCProfiler, getHeapStatistics } from "node:v8";
import * as fc from "fast-check";
import { afterAll, expect, it } from "vitest";
import { holds } from "../../test/support/properties.ts";
import { randomData, randomFilter, randomPattern } from "../../test/support/random-filters.ts";

const BLOCKS_PER_STEP = 15;
const BYTES_PER_STEP = 400;
const COMPARISONS_PER_STEP = 32;
/** To hand the event over, and what V8 allocates as it compiles. */
const SPARE = { blocks: 2000, bytes: 2_000_000 };

let comparisons = 0;
const NATIVE_SEARCHES = ["includes", "indexOf", "lastIndexOf", "split"];
const originals = NATIVE_SEARCHES.map((name) => [name, String.prototype[name]]);
for (const [name, search] of originals) {
  String.prototype[name] = function counted(needle, ...rest) {
    if (typeof needle === "string")
      comparisons += Math.max(0, this.length - needle.length + 1) * needle.length;
    return search.call(this, needle, ...rest);
  };
}

// Only code that is loaded from here on is counted by the block.
const session = new Session();
session.connect();
await session.post("Profiler.enable");
await session.post("Profiler.startPreciseCoverage", { callCount: true, detailed: true });
const { RE2JS } = await import("@bufbuild/re2");
const { compileFilter } = await import("../filter.ts");
const { parseFilter } = await import("../filter-syntax.ts");
const { mostSteps } = await import("./estimate.ts");
const { MAX_STEPS } = await import("./meter.ts");
const { mostInstructions } = await import("./patterns.ts");
const { largestField, SCALAR, text, texts } = await import("./sizes.ts");

afterAll(() => {
  session.disconnect();
  Object.assign(String.prototype, Object.fromEntries(originals));
});

async function takeBlocks() {
  const { result } = await session.post("Profiler.takePreciseCoverage");
  return result
    .filter(({ url }) => /@bufbuild|catalogue\/filter(?!.*spec)/.test(url))
    .flatMap(({ functions }) => functions.flatMap(({ ranges }) => ranges))
    .reduce((sum, { count }) => sum + count, 0);
}

async function counted(work) {
  await takeBlocks();
  const collections = new GCProfiler();
  collections.start();
  const before = { bytes: getHeapStatistics().used_heap_size, comparisons };
  const result = work();
  const after = { bytes: getHeapStatistics().used_heap_size, comparisons };
  const freed = collections
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    )
    .reduce((sum, bytes) => sum + bytes, 0);
  return {
    result,
    blocks: await takeBlocks(),
    bytes: after.bytes - before.bytes + freed,
    comparisons: after.comparisons - before.comparisons,
  };
}

const FIELDS = { path: {}, message: {}, args: {}, env: {} };
const TIME = "2026-01-01T00:00:00.000000000Z";
const sizeOf = (value) =>
  Array.isArray(value) ? texts(value.length, value.join("").length) : text(value.length);

function accepted(source) {
  try {
    return compileFilter(source, FIELDS);
  } catch (error) {
    if (!/too costly|longer than/.test(error.message)) throw error;
    return undefined;
  }
}

it("no accepted filter exceeds its bound", async () => {
  const seen = { refused: 0, answered: 0, stopped: 0, blocks: 0 };
  await holds(
    fc.asyncProperty(randomFilter, randomData, async (source, data) => {
      const filter = accepted(source);
      seen.refused += Number(!filter);
      if (!filter) return;
      const event = { type: "event", time: TIME, gadget: "test", proc: { pid: 7, comm: "aaaa" }, data };
      const real = await counted(() => filter.judge(event));
      const { steps, keeps, wasStopped } = real.result;
      expect(real.blocks).toBeLessThanOrEqual(SPARE.blocks + BLOCKS_PER_STEP * steps);
      expect(real.bytes).toBeLessThanOrEqual(SPARE.bytes + BYTES_PER_STEP * steps);
      expect(real.comparisons).toBeLessThanOrEqual(COMPARISONS_PER_STEP * steps);

      const exact = new Map([
        ["time", text(TIME.length)],
        ["proc.pid", SCALAR],
        ["proc.comm", text(4)],
        ...Object.entries(data).map(([name, value]) => [`data.${name}`, sizeOf(value)]),
      ]);
      const largest = new Map(exact.keys().map((path) => [path, largestField(path)]));
      const { expr } = parseFilter(source);
      // Fractions of steps are added up in another order.
      const bounds = [MAX_STEPS, mostSteps(expr, exact), mostSteps(expr, largest)];
      expect(Math.floor(steps)).toBeLessThanOrEqual(Math.ceil(Math.min(...bounds)));
      seen.answered += Number(typeof keeps === "boolean");
      seen.stopped += Number(wasStopped);
      seen.blocks = Math.max(seen.blocks, real.blocks);
    }),
    200,
  );
  expect(Math.min(seen.refused, seen.stopped)).toBeGreaterThan(3);
  expect(seen.answered).toBeGreaterThan(50);
  expect(seen.blocks).toBeGreaterThan(MAX_STEPS);
});

it("no pattern compiles to more instructions than was reckoned beforehand", () =>
  holds(
    fc.property(randomPattern, (pattern) => {
      let instructions = 0;
      try {
        instructions = RE2JS.compile(pattern).re2().prog.numInst();
      } catch (error) {
        if (!/repeat|repetition/.test(error.message)) throw error;
      }
      expect(instructions).toBeLessThanOrEqual(mostInstructions(pattern));
    }),
    400,
  ));
