import { expect, it } from "vitest";
import { START_GRACE_MS, summarize } from "./summarize.ts";

const NOW = Date.parse("2026-01-01T00:00:00Z");
const running = (containers = {}, problems = []) => ({
  state: "running",
  containers: { selected: 1, traced: 1, waiting: 0, failed: 0, ...containers },
  problems,
  attachments: [],
});
const absent = (transient) => ({
  state: "absent",
  reason: "AgentUnavailable",
  message: "no agent",
  transient,
});
const node = (name, report, relevant = true) => ({ name, report, relevant });

function statusOf(nodes, { spec = {}, status, afterMs = 0, skippedNodes = 0 } = {}) {
  const trace = { metadata: { generation: 1 }, spec, status };
  return summarize({
    trace,
    nodes,
    skippedNodes,
    totals: { events: 0, lost: 0 },
    seenAtMs: NOW,
    nowMs: NOW + afterMs,
  });
}
const brief = ({ phase, conditions, problems }) => [
  phase,
  conditions[0].status,
  problems.map((problem) => problem.node),
];

it("waits a while for a slow node, then starts without it and names it", () => {
  const nodes = [node("n1", running()), node("n2", absent(true))];
  expect(brief(statusOf(nodes))).toEqual(["Pending", "False", ["n2"]]);
  expect(brief(statusOf(nodes, { afterMs: START_GRACE_MS }))).toEqual(["Degraded", "True", ["n2"]]);
});

it("does not wait for a dead node, nor mind one with nothing selected", () => {
  expect(brief(statusOf([node("n1", running()), node("n2", absent(false))]))).toEqual([
    "Degraded",
    "True",
    ["n2"],
  ]);
  expect(brief(statusOf([node("n1", running()), node("n2", absent(false), false)]))).toEqual([
    "Running",
    "True",
    [],
  ]);
});

it("counts skipped nodes, and mentions them to whoever traces whole nodes", () => {
  expect(statusOf([node("n1", running())], { spec: { host: true }, skippedNodes: 2 })).toMatchObject({
    phase: "Running",
    nodes: { desired: 1, ready: 1, skipped: 2 },
    conditions: [{ message: expect.stringContaining("skipping 2 nodes") }, {}, {}],
  });
  expect(statusOf([node("n1", running())]).nodes).toEqual({ desired: 1, ready: 1 });
});

it("is not ready while no node with selected pods traces", () => {
  const nodes = [node("n1", running({ selected: 0, traced: 0 }), false), node("n2", absent(false))];
  expect(brief(statusOf(nodes, { afterMs: 3_600_000 }))).toEqual(["Pending", "False", ["n2"]]);
});

it("fails when every node concerned cannot load the gadget", () => {
  const failed = {
    ...running({ selected: 0, traced: 0 }, [{ node: "n1", reason: "LoadFailed", message: "rejected" }]),
    state: "failed",
  };
  expect(statusOf([node("n1", failed)]).conditions[0]).toMatchObject({
    reason: "LoadFailed",
    message: "node n1: rejected",
  });
  expect(statusOf([node("n1", failed)]).phase).toBe("Failed");
  expect(statusOf([node("n1", failed), node("n2", running())]).phase).toBe("Degraded");
});

it("completes once the agents have stopped, and keeps what was traced", () => {
  const spec = { duration: "10s" };
  const status = statusOf([node("n1", running())], { spec });
  expect(statusOf([node("n1", running())], { spec, status, afterMs: 10_000 })).toEqual(status);
  expect(statusOf([node("n1", absent(true))], { spec, status, afterMs: 10_000 })).toMatchObject({
    phase: "Completed",
    containers: { traced: 1 },
  });
});

it("stays small on a large cluster, with faults before waiting containers", () => {
  const problem = (reason) => ({ node: "n", pod: "p", container: "c", reason, message: "x".repeat(5000) });
  const nodes = Array.from({ length: 1000 }, (_, index) =>
    node(`n${index}`, running({}, [problem(index === 999 ? "Unsupported" : "Waiting")])),
  );
  const status = statusOf(nodes);
  expect(JSON.stringify(status).length).toBeLessThan(32 * 1024);
  expect(status.problems[0].reason).toBe("Unsupported");
});

it("stays under 32 KiB, whatever a thousand nodes report", () => {
  const place = {
    node: "n".repeat(253),
    namespace: "s".repeat(63),
    pod: "p".repeat(253),
    container: "c".repeat(63),
  };
  const problems = Array(20).fill({ ...place, reason: "Unsupported", message: "\u0001".repeat(5000) });
  const report = {
    ...running({}, problems),
    attachments: Array(20).fill({ ...place, target: "t", method: "m", file: "/".repeat(4096) }),
  };
  const status = statusOf(Array.from({ length: 1000 }, (_, index) => node(`n${index}`, report)));
  expect([Buffer.byteLength(JSON.stringify(status)) < 32 * 1024, status.problems.length > 0]).toEqual([
    true,
    true,
  ]);
});
