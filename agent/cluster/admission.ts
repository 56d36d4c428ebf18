// Which traces get this node's limited places.
import { exceedsNamespaceQuota, olderFirst, QUOTA_EXCEEDED, type Quotas } from "../../catalogue/quotas.ts";
import type { Problem } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";

export type Admission =
  | "load"
  /** It should not run here at all. */
  | "off"
  /** It has no pod here, and no place is spare. It is loaded when a pod comes. */
  | "standby"
  | Problem;

export interface Candidate {
  trace: Trace;
  /** It is neither suspended nor over, and selects this node. */
  isWanted: boolean;
  hasPods: boolean;
  isLoaded: boolean;
  /** Why it has been set aside, which frees its place. */
  objection?: Problem;
}

/** Traces with pods here come first, then administrators', then those that run already, then the oldest. */
function byClaim(a: Candidate, b: Candidate): number {
  const claim = ({ hasPods, isLoaded, trace }: Candidate): number =>
    4 * Number(hasPods) + 2 * Number(hasPods && !trace.metadata.namespace) + Number(isLoaded);
  return claim(b) - claim(a) || olderFirst(a.trace, b.trace);
}

/** By trace UID. Spare places go to traces without pods, so that they see a new pod's first instruction. */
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
