// Which nodes get an agent, by the rules of Kubernetes' DaemonSet controller:
// https://kubernetes.io/docs/concepts/workloads/controllers/daemonset/#taints-and-tolerations
import type { V1NodeSelectorRequirement, V1PodSpec, V1Taint, V1Toleration } from "@kubernetes/client-node";
import type { Labels } from "../../crds/label-selector.ts";

export interface Candidate {
  name: string;
  labels: Labels;
  taints: V1Taint[];
}

/** The controller makes every DaemonSet's pods tolerate these. */
const PASSING_TAINTS =
  /^node\.kubernetes\.io\/(not-ready|unreachable|unschedulable|(disk|memory|pid)-pressure)$/;

function labelOf(labels: Labels, key: string): string | undefined {
  return Object.hasOwn(labels, key) ? labels[key] : undefined;
}

function describe(key: string, value: string | undefined): string {
  return value === undefined ? `it has no label ${key}` : `it has ${key}=${value}`;
}

/** Both sides must be whole numbers. */
function compares(operator: string, left = "", right = ""): boolean {
  if (![left, right].every((text) => /^[-+]?\d+$/.test(text))) return false;
  return operator === "Gt" ? BigInt(left) > BigInt(right) : BigInt(left) < BigInt(right);
}

function meets({ operator, values = [] }: V1NodeSelectorRequirement, value: string | undefined): boolean {
  if (operator === "Exists" || operator === "DoesNotExist")
    return (value !== undefined) === (operator === "Exists");
  if (operator === "Gt" || operator === "Lt") return compares(operator, value, values[0]);
  return (value !== undefined && values.includes(value)) === (operator === "In");
}

function tolerates({ key, operator = "Equal", value = "", effect }: V1Toleration, taint: V1Taint): boolean {
  if ((effect && effect !== taint.effect) || (key && key !== taint.key)) return false;
  if (operator === "Gt" || operator === "Lt") return compares(operator, taint.value, value);
  return operator === "Exists" || value === (taint.value ?? "");
}

/** A node needs to match only one term, and a term needs all of its requirements. */
function againstAffinity({ affinity }: V1PodSpec, { name, labels }: Candidate): string | undefined {
  const terms =
    affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  const objections = terms.map(({ matchExpressions = [], matchFields = [] }) => {
    if (matchExpressions.length + matchFields.length === 0) return "an empty term matches no node";
    const unmet = matchExpressions.find((it) => !meets(it, labelOf(labels, it.key)));
    if (unmet) return describe(unmet.key, labelOf(labels, unmet.key));
    return matchFields.every((it) => meets(it, name)) ? undefined : "its name is left out";
  });
  return objections.includes(undefined) ? undefined : objections[0];
}

/** Why the chart's values keep agents off a node, if they do. */
export function whySkipped(pod: V1PodSpec | undefined, node: Candidate): string | undefined {
  if (!pod) return undefined;
  const because = (explanation: string, value: string): string =>
    `no agent runs on this node, as ${explanation}; see the chart's agent.${value}`;
  for (const [key, wanted] of Object.entries(pod.nodeSelector ?? {})) {
    const value = labelOf(node.labels, key);
    if (value !== wanted) return because(describe(key, value), "nodeSelector");
  }
  const objection = againstAffinity(pod, node);
  if (objection) return because(objection, "affinity");
  const taint = node.taints.find(
    (it) =>
      it.effect !== "PreferNoSchedule" &&
      !PASSING_TAINTS.test(it.key) &&
      !pod.tolerations?.some((toleration) => tolerates(toleration, it)),
  );
  return taint && because(`it has the taint ${taint.key}`, "tolerations");
}

export interface Role<Node> {
  node: Node;
  /** Whether the trace selects anything there. */
  relevant: boolean;
  /** Whether the trace does without this node, and is none the worse for it. */
  skipped: boolean;
}

/**
 * What each node means to a trace. A node that gets no agent is skipped, unless the user would miss it: because
 * it has pods that were asked for, or because there is no other node.
 */
export function rolesOf<Node extends { name: string; skipped: string | undefined }>(
  nodes: Node[],
  { isHost, withPods }: { isHost: boolean; withPods: Set<string | undefined> },
): Role<Node>[] {
  const hasOthers = nodes.some((node) => !node.skipped);
  return nodes.map((node) => {
    const skipped = node.skipped !== undefined && hasOthers && (isHost || !withPods.has(node.name));
    return { node, skipped, relevant: !skipped && (isHost || withPods.has(node.name)) };
  });
}
