// Decides which traces are loaded on this node, which runs only a limited number at once.
import { exceedsNamespaceQuota, olderFirst, QUOTA_EXCEEDED, type Quotas } from "../../catalogue/quotas.ts";
import type { Problem } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";

export type Admission =
  | "load"
  /** The trace should not run on this node at all. */
  | "off"
  /**
   * The trace selects no pod here and the node has no room to spare. It is reconsidered when a pod arrives.
   */
  | "standby"
  | Problem;

export interface Candidate {
  trace: Trace;
  /** True if the trace is neither suspended nor over, and selects this node. */
  isWanted: boolean;
  hasPods: boolean;
  isLoaded: boolean;
  /**
   * Set if the trace has been set aside for crashing the agent. It then does not count against the node's
   * limit.
   */
  objection?: Problem;
}

/** Traces with pods here come first, then administrators', then those that run already, then the oldest. */
function byClaim(a: Candidate, b: Candidate): number {
  const claim = ({ hasPods, isLoaded, trace }: Candidate): number =>
    4 * Number(hasPods) + 2 * Number(hasPods && !trace.metadata.namespace) + Number(isLoaded);
  return claim(b) - claim(a) || olderFirst(a.trace, b.trace);
}

/**
 * Returns each trace's admission, by UID. Spare room goes to traces with no pod here yet, so that they see a
 * new pod from its first instruction.
 */
export function admitTraces(
  candidates: Candidate[],
  { tracesPerNamespace, tracesPerNode }: Quotas,
): Map<string, Admission> {
  const all = candidates.map(({ trace }) => trace);
  const admissions = new Map<string, Admission>(all.map(({ metadata }) => [metadata.uid, "off"]));
  const full: Problem = {
    reason: QUOTA_EXCEEDED,
    message: `the node runs its ${tracesPerNode} traces already; this one starts when another ends (the chart's quotas.tracesPerNode)`,
  };
  const byNamespace = Map.groupBy(all, ({ metadata }) => metadata.namespace);
  const queue = candidates.filter(
    ({ isWanted, trace }) =>
      isWanted &&
      !exceedsNamespaceQuota(trace, byNamespace.get(trace.metadata.namespace) ?? [], tracesPerNamespace),
  );
  for (const { trace, objection } of queue) if (objection) admissions.set(trace.metadata.uid, objection);
  const claims = queue.filter(({ objection }) => !objection).sort(byClaim);
  for (const [place, { trace, hasPods }] of claims.entries())
    admissions.set(trace.metadata.uid, place < tracesPerNode ? "load" : hasPods ? full : "standby");
  return admissions;
}
