import type { Family, Sample } from "../base/metrics.ts";
import { traceLabel } from "../crds/names.ts";
import { currentStatus } from "../crds/trace.ts";
import type { Parts } from "./controller.ts";

/** Only the leader describes the traces, so that sums over replicas are right. */
export function operatorMetrics({ view, agents, election }: Parts): Family[] {
  const gauge = (name: string, help: string, samples: Sample[]): Family => ({
    name: `tracegadget_operator_${name}`,
    help,
    type: "gauge",
    samples,
  });
  const phases = (election.isLeader ? view.traces.all() : []).map((trace) => ({
    labels: {
      namespace: trace.metadata.namespace ?? "",
      trace: traceLabel(trace.metadata),
      phase: currentStatus(trace)?.phase ?? "Pending",
    },
    value: 1,
  }));
  const byState = Map.groupBy(agents.all(), ({ report }) => (report ? "connected" : "unreachable"));
  const states = (["connected", "unreachable"] as const).map((state) => ({
    labels: { state },
    value: byState.get(state)?.length ?? 0,
  }));
  return [
    gauge("leader", "1 for the replica that leads.", [{ labels: {}, value: Number(election.isLeader) }]),
    gauge("agents", "Agents by whether this replica hears from them.", states),
    gauge("trace_phase", "1 for each trace, with its phase.", phases),
  ];
}
