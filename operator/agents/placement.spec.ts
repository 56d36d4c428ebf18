import { expect, it } from "vitest";
import { whySkipped } from "./placement.ts";

const requiring = (...nodeSelectorTerms) => ({
  affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
});
const term = (key, operator, ...values) => ({ matchExpressions: [{ key, operator, values }] });
const labelled = { name: "n1", labels: { os: "windows", cores: "8" }, taints: [] };

it.each([
  [{}, undefined],
  [{ nodeSelector: { os: "windows" } }, undefined],
  [{ nodeSelector: { os: "linux" } }, /it has os=windows; see the chart's agent.nodeSelector/],
  [{ nodeSelector: { constructor: "x" } }, /it has no label constructor/],
  [requiring(term("type", "NotIn", "virtual")), undefined],
  [requiring(term("os", "NotIn", "windows")), /it has os=windows; see the chart's agent.affinity/],
  [requiring(term("os", "In", "linux"), term("cores", "Gt", "4")), undefined],
  [requiring(term("cores", "Lt", "8")), /cores=8/],
  [requiring(term("os", "Gt", "4")), /os=windows/],
  [requiring(term("os", "Exists")), undefined],
  [requiring(term("os", "DoesNotExist")), /os=windows/],
  [requiring({}), /an empty term/],
  [requiring({ matchFields: [{ key: "metadata.name", operator: "NotIn", values: ["n1"] }] }), /its name/],
])("judges a node's labels by %j", (pod, expected) => {
  expect(whySkipped(pod, labelled)).toEqual(expected && expect.stringMatching(expected));
});

const gpu = { key: "gpu", value: "big", effect: "NoSchedule" };

it.each([
  [gpu, [], true],
  [gpu, [{ operator: "Exists" }], false],
  [gpu, [{ key: "gpu", value: "big" }], false],
  [gpu, [{ key: "gpu", value: "small" }], true],
  [gpu, [{ key: "gpu", operator: "Exists", effect: "NoExecute" }], true],
  [{ ...gpu, effect: "PreferNoSchedule" }, [], false],
  [{ key: "node.kubernetes.io/unschedulable", effect: "NoSchedule" }, [], false],
])("judges the taint %j by %j", (taint, tolerations, isSkipped) => {
  expect(whySkipped({ tolerations }, { ...labelled, taints: [taint] })).toEqual(
    isSkipped ? expect.stringMatching(/the taint gpu; see the chart's agent.tolerations/) : undefined,
  );
});
