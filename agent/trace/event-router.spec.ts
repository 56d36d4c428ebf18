import { setImmediate as nextRound } from "node:timers/promises";
import { afterEach, expect, it, vi } from "vitest";
import { compileFilter } from "../../catalogue/filter.ts";
import { MAX_STEPS } from "../../catalogue/filter-cost/meter.ts";
import { forEachRecord, frameRecords, tasklessHeader, textRecord } from "../../stream/batch.ts";
import { HEADER } from "../../stream/schema.ts";
import { CpuMeter } from "../linux/cpu-meter.ts";
import { EventRouter } from "./event-router.ts";
import { MAX_BACKLOG_BYTES, MAX_WAIT_MS, URGENT_STEPS } from "./filter-backlog.ts";
import { TraceLog } from "./trace-log.ts";
import { SLICE_STEPS } from "./turns.ts";

const SIZE = HEADER.size + 8;
const SCHEMA = {
  gadget: "test",
  arch: "x64",
  size: SIZE,
  fields: [{ name: "path", offset: HEADER.size, encoding: { type: "string" } }],
};
const CHEAP = 'data.path.endsWith("0")';
/** The same verdict, after some 170,000 steps. */
const COSTLY = `"a"${'.replace("a","aaaaaaaaaa")'.repeat(5)}.size() > 0 && ${CHEAP}`;

const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => String(from + index));
const batchOf = (paths) =>
  frameRecords(paths.map((path) => textRecord(tasklessHeader(1), Buffer.from(path))));

/** With a fake scope of one container, whose name is not known until `origin` is set. */
function traceWith(source, workload = { origin: {} }) {
  const log = new TraceLog("node", Number.POSITIVE_INFINITY);
  const meter = new CpuMeter();
  const router = new EventRouter(SCHEMA, { workloadOf: () => workload }, log, meter);
  const filter = compileFilter(source, { path: {} });
  const trace = { log, meter, router, steps: 0, judged: 0, paths: [], notices: [] };
  router.setFilter({
    judge: (event) => {
      const verdict = filter.judge(event);
      trace.steps += verdict.steps;
      trace.judged++;
      return verdict;
    },
  });
  log.appended.listen(() => {
    const { kind, records: stored, record } = log.entry(log.end.sequence - 1).content;
    const records = stored?.peek();
    if (kind === "batch")
      forEachRecord(records, (slot, length) =>
        trace.paths.push(records.toString("utf8", slot + 8 + SIZE, slot + 8 + length)),
      );
    else if (record.type === "notice") trace.notices.push(record.data.reason);
  });
  return trace;
}

async function settled(...traces) {
  do await nextRound();
  while (traces.some(({ router }) => router.isHolding));
}

afterEach(async () => {
  vi.restoreAllMocks();
  await nextRound();
});

it("costly filters share one slice in each round, keep their events in order, and hold up no cheap one", async () => {
  const costly = [traceWith(COSTLY), traceWith(COSTLY), traceWith(COSTLY)];
  const cheap = traceWith(CHEAP);
  for (const { router } of [...costly, cheap])
    for (const from of [0, 20]) router.route(batchOf(numbers(20, from)));
  let [before, rounds] = [0, 0];
  for (; costly.some(({ router }) => router.isHolding); rounds++) {
    const steps = costly.reduce((sum, trace) => sum + trace.steps, 0);
    expect(steps - before).toBeLessThan(SLICE_STEPS + 200_000);
    expect(cheap.judged).toBeGreaterThanOrEqual(rounds < 3 ? 0 : 40);
    before = steps;
    await nextRound();
  }
  expect(rounds).toBeGreaterThan(30);
  for (const { paths, log } of [...costly, cheap])
    expect([paths, log.lost]).toEqual([["0", "10", "20", "30"], 0]);
  expect(costly[0].meter.takeUserMs()).toBeGreaterThan(cheap.meter.takeUserMs());
});

it("takes turns also over the events that waited for their container's name", async () => {
  const workload = {};
  const trace = traceWith(COSTLY, workload);
  trace.router.route(batchOf(numbers(30)));
  workload.origin = {};
  trace.router.release();
  expect(trace.judged).toBeLessThan(5);
  await settled(trace);
  expect(trace.paths).toEqual(["0", "10", "20"]);
});

it("judges waiting events by the filter that they came under, and keeps later ones behind them", async () => {
  const trace = traceWith(COSTLY);
  trace.router.route(batchOf(numbers(11)));
  trace.router.setFilter(undefined);
  trace.router.route(batchOf(["later"]));
  await settled(trace);
  expect(trace.paths).toEqual(["0", "10", "later"]);
});

it("holds 16 MiB for a container that has no name yet, and counts the rest as lost", async () => {
  const workload = {};
  const trace = traceWith('data.path == "kept"', workload);
  const batch = batchOf(Array(64).fill("b".repeat(4096 - 8 - SIZE)));
  for (let sent = 0; sent < 64 + 3; sent++) trace.router.route(Buffer.from(batch));
  workload.origin = {};
  trace.router.release();
  await settled(trace);
  expect([trace.judged, trace.log.lost]).toEqual([64 * 64, 3 * 64]);
});

it("counts what overflows the backlog, and what waits too long, as lost", async () => {
  const trace = traceWith(COSTLY);
  const batch = batchOf(Array(64).fill("b".repeat(4096 - 8 - SIZE)));
  const fitting = MAX_BACKLOG_BYTES / batch.length;
  for (let sent = 0; sent < fitting + 3; sent++) trace.router.route(Buffer.from(batch));
  expect(trace.log.lost).toBe(3 * 64);
  const later = performance.now() + MAX_WAIT_MS + 1;
  vi.spyOn(performance, "now").mockReturnValue(later);
  await settled(trace);
  expect(trace.judged).toBeLessThan(10);
  expect([trace.judged + trace.log.lost, trace.notices]).toEqual([(fitting + 3) * 64, ["FilterBehind"]]);
});

it.each([
  ["a trace that ends", (router, batch) => [router.route(batch), router.release(true)]],
  ["a script's lines", (router, batch) => router.route(batch, true)],
])("leaves nothing waiting for %s, and counts what it could not judge", (_, send) => {
  const [costly, cheap] = [traceWith(COSTLY), traceWith(CHEAP)];
  for (const { router } of [costly, cheap])
    for (const from of [0, 5000]) send(router, batchOf(numbers(5000, from)));
  expect([costly.router.isHolding, costly.judged + costly.log.lost]).toEqual([false, 10_000]);
  expect(costly.steps).toBeLessThan(SLICE_STEPS + URGENT_STEPS + MAX_STEPS);
  expect([cheap.log.events, cheap.log.lost]).toEqual([1000, 0]);
});

it("counts an event at which the filter is stopped as lost, and says so once", async () => {
  const trace = traceWith(`data.path${'.replace("a","aaaaaaaaaa")'.repeat(3)} != ""`);
  trace.router.route(batchOf(["a".repeat(4000), "a", "a".repeat(4000)]));
  await settled(trace);
  expect([trace.paths, trace.log.lost, trace.notices]).toEqual([["a"], 2, ["FilterTooCostly"]]);
});
