import { expect, it } from "vitest";
import { Signal } from "../../base/signal.ts";
import { MAX_FRAME_BYTES } from "../../stream/frames.ts";
import { describeMatches } from "../attach/uprobes/target-notices.ts";
import { CoverageKeeper } from "../trace/coverage.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { ReportDiffer, splitChange } from "./report-differ.ts";

/** The coverage of 30 containers whose probed files have the longest paths, in which every byte needs escaping. */
function largestCoverage() {
  const path = "\x01".repeat(4095);
  const targets = [{ name: path }];
  const workloads = Array.from({ length: 30 }, (_, id) => ({
    id,
    alive: true,
    origin: { k8s: { podName: "p" } },
  }));
  const scope = { invisible: () => [], workloads: () => workloads };
  const result = {
    kind: "attached",
    method: "usdt",
    warnings: [path],
    placement: { isPerProcess: true, caveat: path, gap: path },
  };
  const notices = describeMatches(targets, [{ target: targets[0], path, result }], true);
  const files = { changed: new Signal(), problemOf: () => undefined };
  const context = { scope, files, log: new TraceLog("n1"), resources: new AsyncDisposableStack() };
  return new CoverageKeeper(context, [{ changed: new Signal(), noticesOn: () => notices }]).report();
}

it("reports any number of traces in messages that the operator accepts, and then only what changes", () => {
  const coverage = largestCoverage();
  expect(JSON.stringify(coverage).length).toBeLessThan(256 * 1024);
  const traces = Object.fromEntries(Array.from({ length: 40 }, (_, number) => [`uid-${number}`, coverage]));
  const report = { checks: [], identity: "first", traces };
  const differ = new ReportDiffer();

  const changes = splitChange(differ.next(report));
  expect(JSON.stringify(report).length).toBeGreaterThan(MAX_FRAME_BYTES);
  for (const change of changes) expect(JSON.stringify(change).length).toBeLessThan(MAX_FRAME_BYTES);
  expect({ ...changes[0], traces: Object.assign({}, ...changes.map((it) => it.traces)) }).toEqual(report);

  expect(differ.next(report)).toBeUndefined();
  delete traces["uid-0"];
  expect(splitChange(differ.next(report))).toEqual([{ traces: { "uid-0": null } }]);
  expect(splitChange(differ.next({ ...report, identity: "second" }))).toEqual([
    { checks: [], identity: "second", traces: {} },
  ]);
});
