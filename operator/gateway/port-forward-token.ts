// A port-forward does not identify its caller, and the right to port-forward does not imply the right to read
// every trace. So the caller must present a token from a Secret in the operator's namespace, which only
// trusted users can read.
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { V1Secret } from "@kubernetes/client-node";
import { TraceError } from "../../base/error.ts";
import { PORT_FORWARD_SECRET } from "../../crds/gateway-state.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import { secretText } from "../tls/identity.ts";

/** Writes a random token into the chart's Secret if that is empty. To replace the token, empty the Secret. */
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

/**
 * The code is "unavailable", so that an older plugin, which sends no token, waits for the gateway to be
 * registered.
 */
export const MISSING_TOKEN = new TraceError(
  "unavailable",
  `the gateway is not registered as an API, and a port-forward needs the token in the Secret ${PORT_FORWARD_SECRET}; that takes a current plugin, and the role tracegadget-port-forward in the chart's namespace`,
);
