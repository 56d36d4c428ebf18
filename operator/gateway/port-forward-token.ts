// A port-forward does not say who is calling, and many may port-forward who may not read every trace.
// So the caller proves that it may read a Secret in our namespace, as only trusted users can.
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { V1Secret } from "@kubernetes/client-node";
import { TraceError } from "../../base/error.ts";
import { PORT_FORWARD_SECRET } from "../../crds/gateway-state.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import { secretText } from "../tls/identity.ts";

/** Fills the chart's Secret. Emptying it replaces the token. */
export async function keepToken(client: KubeClient, secret: V1Secret | undefined): Promise<undefined> {
  if (!secret?.metadata || secretText(secret, "token")) return undefined;
  const { name, namespace, resourceVersion } = secret.metadata;
  const body = { metadata: { resourceVersion }, stringData: { token: randomBytes(32).toString("hex") } };
  await client.send("PATCH", `/api/v1/namespaces/${namespace}/secrets/${name}`, body, MERGE_PATCH);
  return undefined;
}

export function hasToken({ headers }: IncomingMessage, secret: V1Secret | undefined): boolean {
  const token = secretText(secret, "token");
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return token !== "" && timingSafeEqual(digest(headers.authorization ?? ""), digest(`Bearer ${token}`));
}

/** It counts as unavailable, so that a plugin which knows of no token waits for the registration. */
export const MISSING_TOKEN = new TraceError(
  "unavailable",
  `the gateway is not registered as an API, and a port-forward needs the token in the Secret ${PORT_FORWARD_SECRET}; that takes a current plugin, and the role tracegadget-port-forward in the chart's namespace`,
);
