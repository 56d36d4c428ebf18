import { saysNodeFull, saysPodSecurity } from "../../kube/server-wording.ts";
import type { ClusterView, NodeInfo } from "../cluster-view.ts";
import { AGENT_NAME } from "../names.ts";
import type { Agent } from "./agent-pool.ts";

export interface Absence {
  reason: "NodeNotReady" | "AgentUnavailable";
  message: string;
  /** True if the agent is expected to report soon. */
  transient: boolean;
}

function latestRefusal({ refusals, daemonSet }: ClusterView): string | undefined {
  return [...refusals.items.values()]
    .filter(({ daemonSetUid }) => daemonSetUid === daemonSet.current?.metadata?.uid)
    .sort((a, b) => a.time.localeCompare(b.time))
    .at(-1)?.message;
}

/** A fix goes before Kubernetes' own words, which may be too long for a status. */
function fixFor(message: string, namespace: string): string {
  if (saysPodSecurity(message))
    return ` (to allow it: kubectl label --overwrite namespace ${namespace} pod-security.kubernetes.io/enforce=privileged)`;
  if (saysNodeFull(message))
    return " (the node is full; see the chart's agent.mode, agent.resources and priorityClass.preempt)";
  return "";
}

/** Why a node's agent is not reporting. */
export function explainAbsence(view: ClusterView, node: NodeInfo, agent: Agent | undefined): Absence {
  const unavailable = (message: string, transient: boolean): Absence => ({
    reason: "AgentUnavailable",
    message,
    transient,
  });
  if (node.skipped) return unavailable(node.skipped, false);
  if (!node.ready) return { reason: "NodeNotReady", message: "the node is not ready", transient: false };
  if (agent?.pod.fault)
    return unavailable(
      `agent pod ${view.namespace}/${agent.podName} cannot start${fixFor(agent.pod.fault, view.namespace)}: ${agent.pod.fault}`,
      false,
    );
  if (agent?.pod.ready && agent.lastError && !agent.pod.terminating) {
    return unavailable(
      `agent pod ${view.namespace}/${agent.podName} does not answer the operator; its node may be overloaded, or a network policy in the way (see the chart's networkPolicy)`,
      true,
    );
  }
  const status = view.daemonSet.current?.status;
  if (agent || !status?.observedGeneration) return unavailable("the agent is starting", true);
  if (status.currentNumberScheduled >= status.desiredNumberScheduled) {
    return unavailable(
      "no agent runs on this node; see the chart's agent.nodeSelector and agent.tolerations",
      false,
    );
  }
  const refusal = latestRefusal(view);
  if (refusal)
    return unavailable(`the agent's pod was refused${fixFor(refusal, view.namespace)}: ${refusal}`, false);
  return unavailable(
    `the agent's pod is not created yet; if that lasts, see: kubectl describe daemonset ${AGENT_NAME} -n ${view.namespace}`,
    true,
  );
}
