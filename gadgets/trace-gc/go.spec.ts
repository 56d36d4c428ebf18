import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { alteredCopy, dataOfKind, expectExactGoEvents, startGo, totalNs } from "../../test/support/go-gc.ts";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { eventually } from "../../test/support/programs.ts";

const STRIPPED = workload("go-gc-stripped");

const reasonsOf = (trace) => trace.notices.map(({ data }) => data.reason);

async function traceWaitingGo(path, wrapper = []) {
  const cgroup = makeCgroup();
  const go = await startGo(inCgroup(cgroup, [...wrapper, path]));
  return { go, cgroup, trace: await startTrace("trace-gc", ["--cgroup", cgroup]) };
}

it.each([
  ["stripped", {}],
  ["pie+stripped", { safepoints: true }],
  ["cgo+pie+strip", { safepoints: true, limitMib: 700 }],
])("agrees with the runtime's metrics and gctrace in a build that is %s", async (variant, options) => {
  const { truth } = await expectExactGoEvents(workload(`go-gc-${variant}`), options);
  // The search for leaked goroutines has made one cycle stop the world a third time.
  expect(truth.pauses).toBeGreaterThan(2 * truth.cycles);
});

it("sees the first collection of a command that it starts", async () => {
  const trace = await traceCommand("trace-gc", [STRIPPED], [], { input: "far" });
  const truth = JSON.parse(/^\{.*\}$/m.exec(trace.stderr)[0]);
  expect(totalNs(dataOfKind(trace, "pause"))).toBe(truth.pauseTotalNs);
});

it("agrees with a runtime whose clock is in a time namespace", async () => {
  const { go, trace } = await traceWaitingGo(STRIPPED, ["unshare", "--time", "--monotonic=1000", "--fork"]);
  const truth = await go.perform("f");
  go.program.child.stdin.end();
  await trace.stop();
  expect(totalNs(dataOfKind(trace, "pause"))).toBe(truth.pauseTotalNs);
});

it("counts as lost the cycles that ran between two that it saw", async () => {
  const { go, cgroup, trace } = await traceWaitingGo(STRIPPED);
  const moveTo = (path) => writeFileSync(`${path}/cgroup.procs`, `${go.program.child.pid}`);
  const before = await go.perform("f");
  moveTo(makeCgroup());
  const away = await go.perform("ffff");
  moveTo(cgroup);
  const after = await go.perform("");
  await trace.stop();
  expect(trace.lost).toBe(away.cycles - before.cycles);
  expect(dataOfKind(trace, "cycle")).toHaveLength(after.cycles - trace.lost);
  expect(reasonsOf(trace)).toContain("Incomplete");
});

it("notices from the runtime's own count when its probes never fire", async () => {
  const misleading = alteredCopy(STRIPPED, [
    ["runtime.stopTheWorldWithSema\0", "runtime.renamed\0"],
    ["runtime.(*TypeAssertionError).Error\0", "runtime.stopTheWorldWithSema\0"],
  ]);
  const { go, trace } = await traceWaitingGo(misleading);
  let truth;
  await eventually(async () => {
    truth = await go.perform("");
    expect(trace.lost).toBeGreaterThan(0);
  });
  await trace.stop();
  expect(trace.events).toEqual([]);
  expect(trace.lost).toBeLessThanOrEqual(truth.cycles);
  expect(reasonsOf(trace)).toContain("Incomplete");
});

it("traces a release that is newer than those tested, and says that it is unverified", async () => {
  const trace = await traceCommand("trace-gc", [alteredCopy(STRIPPED, [["go1.2", "go1.9"]])], [], {
    input: "r",
  });
  expect(dataOfKind(trace, "cycle")).toHaveLength(1);
  expect(trace.notices.map(({ data }) => data)).toContainEqual({
    reason: "Unverified",
    message: expect.stringMatching(/is version 1\.9\d/),
  });
});
