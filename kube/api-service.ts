// Says why the API server cannot reach the gateway, in the same words for the operator and the plugin.
import type { V1APIService } from "@kubernetes/client-node";
import { saysNoEndpoints } from "./server-wording.ts";

/** Words the API server's own account, from its check or from its proxy. */
export function unreachable(detail: string, port: number): string {
  if (saysNoEndpoints(detail)) return "no operator pod is ready behind its Service";
  return `the API server cannot reach port ${port} of the operator's pods (${detail})`;
}

/** Undefined while the API server reaches the gateway. */
export function faultOf({ status }: V1APIService, port: number): string | undefined {
  const available = status?.conditions?.find(({ type }) => type === "Available");
  if (available?.status === "True") return undefined;
  return unreachable(available?.message ?? "its check has not ended", port);
}

/** What an administrator can do about a fault that `unreachable` has worded, if the network is at fault. */
export function networkFix(fault: string): string | undefined {
  if (!fault.includes("cannot reach port")) return undefined;
  return (
    "to mend it, open that port to the control plane or set the chart's operator.port to one that is open; " +
    "under default-deny rules set networkPolicy.enabled=true; " +
    "where the control plane cannot reach pods at all, as on EKS with an overlay network, set operator.hostNetwork=true"
  );
}
