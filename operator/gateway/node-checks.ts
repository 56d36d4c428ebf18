// What the gateway tells `doctor` about the nodes.
import { API_VERSION_NAME, STREAM_GROUP } from "../../crds/names.ts";
import type { NodeHealth } from "../../crds/node-report.ts";
import { explainAbsence } from "../agents/absence.ts";
import type { Agent, AgentPool } from "../agents/agent-pool.ts";
import type { ClusterView, NodeInfo } from "../cluster-view.ts";

function healthOf(view: ClusterView, node: NodeInfo, agent: Agent | undefined): NodeHealth {
  const health = { node: node.name, kernel: node.kernel, checks: agent?.report?.checks ?? [] };
  if (agent?.report) return health;
  if (node.skipped) return { ...health, absence: node.skipped, skipped: true };
  return view.daemonSet.current ? { ...health, absence: explainAbsence(view, node, agent).message } : health;
}

export function nodeChecks(view: ClusterView, agents: AgentPool): object {
  const items = [...view.nodes.items.values()]
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map((node) => ({
      metadata: { name: node.name },
      ...healthOf(view, node, agents.on(node.name)),
    }));
  return { kind: "NodeCheckList", apiVersion: `${STREAM_GROUP}/${API_VERSION_NAME}`, metadata: {}, items };
}
