// Kubernetes Events, so that `kubectl describe` and event exporters tell of a trace's failures.
import { messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { API_VERSION } from "../../crds/names.ts";
import { isFault, type Problem, type TraceStatus } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { AGENT_BEHIND, describeProblem } from "./summarize.ts";

const EVENTS_PER_PERIOD = 10;
const PERIOD_MS = 10 * 60_000;

/** Identifies a problem without its message, which may contain counts that change. */
const subjectOf = ({ reason, node, pod, container }: Problem): string =>
  [reason, node, pod, container].join();

function faultsIn(status: TraceStatus | undefined): Problem[] {
  if (status?.phase !== "Failed" && status?.phase !== "Degraded") return [];
  return status.problems.filter(({ reason }) => isFault(reason) && reason !== AGENT_BEHIND);
}

/** Records one trace's problems as Events. A problem that comes and goes is recorded once in each period. */
export class FailureEvents {
  readonly #toldAtMs = new Map<string, number>();

  /** Call this after writing `status`. `trace` must still hold the previous status. */
  tell(client: KubeClient, trace: Trace, status: TraceStatus): void {
    for (const [subject, atMs] of this.#toldAtMs)
      if (atMs < Date.now() - PERIOD_MS) this.#toldAtMs.delete(subject);
    const isSameSpec = trace.status?.observedGeneration === status.observedGeneration;
    const known = new Set(isSameSpec ? faultsIn(trace.status).map(subjectOf) : []);
    for (const fault of faultsIn(status)) {
      const subject = `${status.observedGeneration} ${subjectOf(fault)}`;
      if (
        known.has(subjectOf(fault)) ||
        this.#toldAtMs.has(subject) ||
        this.#toldAtMs.size >= EVENTS_PER_PERIOD
      )
        continue;
      this.#toldAtMs.set(subject, Date.now());
      void post(client, trace, fault);
    }
  }
}

async function post(client: KubeClient, { metadata }: Trace, fault: Problem): Promise<void> {
  const { name, namespace, uid } = metadata;
  const time = new Date().toISOString();
  try {
    // Events for a cluster-scoped object go in the default namespace. More people can read them there, so
    // they omit the details.
    await client.send("POST", `/api/v1/namespaces/${namespace ?? "default"}/events`, {
      metadata: { generateName: "tracegadget-" },
      involvedObject: {
        apiVersion: API_VERSION,
        kind: namespace ? "TraceGadget" : "ClusterTraceGadget",
        namespace,
        name,
        uid,
      },
      type: "Warning",
      reason: fault.reason,
      message: namespace ? describeProblem(fault) : "status.problems has the cause",
      source: { component: "tracegadget-operator" },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    });
  } catch (error) {
    log.warn({ trace: name, namespace }, `cannot record an Event: ${messageOf(error)}`);
  }
}
