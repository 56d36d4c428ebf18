import type { ClusterView, NodeInfo } from "../cluster-view.ts";
import { AGENT_NAME } from "../names.ts";
import type { Agent } from "./agent-pool.ts";

export interface Absence {
  reason: "NodeNotReady" | "AgentUnavailable";
  message: string;
  /** True if the agent is expected to report soon. */
  transient: boolean;
}

/** Why a node's agent is not reporting. */
export function explainAbsence(view: ClusterView, node: NodeInfo, agent: Agent | undefined): Absence {
  const unavailable = (message: string, transient: boolean): Absence => ({
    reason: "AgentUnavailable",
    message,
    transient,
  });
  if (!node.ready) return { reason: "NodeNotReady", message: "the node is not ready", transient: false };
  if (agent?.pod.fault)
    return unavailable(
      `agent pod ${view.namespace}/${agent.podName} cannot start: ${agent.pod.fault}`,
      false,
    );
  if (agent?.pod.ready && agent.lastError && !agent.pod.terminating) {
    return unavailable(`the operator cannot reach agent pod ${view.namespace}/${agent.podName}`, true);
  }
  const status = view.daemonSet.current?.status;
  if (agent || !status?.observedGeneration) return unavailable("the agent is starting", true);
  if (status.currentNumberScheduled >= status.desiredNumberScheduled) {
    return unavailable(
      "no agent runs on this node; see the chart's agent.nodeSelector and agent.tolerations",
      false,
    );
  }
  return unavailable(
    `the agent's pod is not created yet; if that lasts, see: kubectl describe daemonset ${AGENT_NAME} -n ${view.namespace}`,
    true,
  );
}
