// What the plugin needs to find when the gateway is not registered as an API. Both are in the chart's namespace.

/** A ConfigMap that anyone who is logged in may read. */
export const GATEWAY_STATE_NAME = "tracegadget-gateway";

export interface GatewayState {
  /** The chart sets this where the gateway is never registered. */
  aggregation?: "off";
  /** The port on which the API server must reach the operator's pods. An older chart gives none. */
  port?: string;
  /** Why the registration is withdrawn. It is empty while there is one, and absent before the first. */
  withdrawn?: string;
}

/** A Secret whose `token` a port-forward must send, unless aggregation is off. */
export const PORT_FORWARD_SECRET = "tracegadget-port-forward";
