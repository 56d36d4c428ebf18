import { expect, it } from "vitest";
import { rolesOf, whySkipped } from "./placement.ts";

const requiring = (...nodeSelectorTerms) => ({
  affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
});
const term = (key, operator, ...values) => ({ matchExpressions: [{ key, operator, values }] });
const RUNS = /^runs$/;
const labelled = { name: "n1", labels: { os: "windows", cores: "8" }, taints: [] };

it.each([
  [{}, RUNS],
  [{ nodeSelector: { os: "windows" } }, RUNS],
  [{ nodeSelector: { os: "linux" } }, /it has os=windows; see the chart's agent.nodeSelector/],
  [{ nodeSelector: { constructor: "x" } }, /it has no label constructor/],
  [requiring(term("type", "NotIn", "virtual")), RUNS],
  [requiring(term("os", "NotIn", "windows")), /it has os=windows; see the chart's agent.affinity/],
  [requiring(term("os", "In", "linux"), term("cores", "Gt", "4")), RUNS],
  [requiring(term("cores", "Lt", "8")), /cores=8/],
  [requiring(term("os", "Gt", "4")), /os=windows/],
  [requiring(term("os", "Exists")), RUNS],
  [requiring(term("os", "DoesNotExist")), /os=windows/],
  [requiring({}), /an empty term/],
  [requiring({ matchFields: [{ key: "metadata.name", operator: "NotIn", values: ["n1"] }] }), /its name/],
])("judges a node's labels by %j", (pod, expected) => {
  expect(whySkipped(pod, labelled) ?? "runs").toMatch(expected);
});

const TAINTED = /the taint gpu; see the chart's agent.tolerations/;
const gpu = { key: "gpu", value: "big", effect: "NoSchedule" };

it.each([
  [gpu, [], TAINTED],
  [gpu, [{ operator: "Exists" }], RUNS],
  [gpu, [{ key: "gpu", value: "big" }], RUNS],
  [gpu, [{ key: "gpu", value: "small" }], TAINTED],
  [gpu, [{ key: "gpu", operator: "Exists", effect: "NoExecute" }], TAINTED],
  [{ ...gpu, effect: "PreferNoSchedule" }, [], RUNS],
  [{ key: "node.kubernetes.io/unschedulable", effect: "NoSchedule" }, [], RUNS],
])("judges the taint %j by %j", (taint, tolerations, expected) => {
  expect(whySkipped({ tolerations }, { ...labelled, taints: [taint] }) ?? "runs").toMatch(expected);
});

it("skips a node without an agent only where the user would not miss it", () => {
  const nodes = [{ name: "linux" }, { name: "windows", skipped: "its system" }];
  const windowsIn = (among, isHost, ...withPods) =>
    rolesOf(among, { isHost, withPods: new Set(withPods) }).at(-1);
  expect(windowsIn(nodes, false)).toMatchObject({ skipped: true, relevant: false });
  expect(windowsIn(nodes, true, "windows")).toMatchObject({ skipped: true, relevant: false });
  expect(windowsIn(nodes, false, "windows")).toMatchObject({ skipped: false, relevant: true });
  expect(windowsIn(nodes.slice(1), true)).toMatchObject({ skipped: false, relevant: true });
});
