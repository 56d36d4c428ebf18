// Names that the Helm chart and the operator agree on. A cluster has one installation.
import { portSetting } from "../base/service.ts";
import { DEFAULT_GATEWAY_PORT } from "../crds/names.ts";

/** The Deployment, Service and Lease. */
export const OPERATOR_NAME = "tracegadget-operator";
export const OPERATOR_SELECTOR = "app.kubernetes.io/name=tracegadget,app.kubernetes.io/component=operator";
export const AGENT_NAME = "tracegadget-agent";
export const OPERATOR_SECRET = "tracegadget-operator-tls";
export const AGENT_SECRET = "tracegadget-agent-tls";
export const WEBHOOK_PATH =
  "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations/tracegadget";
export const GATEWAY_PORT = portSetting("GATEWAY_PORT", DEFAULT_GATEWAY_PORT);

export const AGENT_LABELS = {
  "app.kubernetes.io/name": "tracegadget",
  "app.kubernetes.io/component": "agent",
};
