// Fills the chart's two empty Secrets, and tells the API server whom to trust.
import type { V1APIService, V1Secret, V1ValidatingWebhookConfiguration } from "@kubernetes/client-node";
import { TraceError } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { API_SERVICE_PATH } from "../../crds/names.ts";
import { AGENT_IDENTITY, GATEWAY_IDENTITY } from "../../crds/node-report.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import type { ClusterView } from "../cluster-view.ts";
import { OPERATOR_NAME, WEBHOOK_PATH } from "../names.ts";
import { checkedPair, identityIn, isDueForRenewal, type KeyPair, secretText } from "./identity.ts";

const RECHECK_MS = 30_000;

function base64(text: string): string {
  return Buffer.from(text).toString("base64");
}

interface Holder {
  secret: V1Secret | undefined;
  names: string[];
  /** The gateway calls agents, and keeps the authority's key. */
  isGateway: boolean;
}

async function keepCertificate(
  client: KubeClient,
  authority: KeyPair,
  { secret, names, isGateway }: Holder,
): Promise<void> {
  if (!secret?.metadata)
    throw new TraceError("not-found", "a TLS Secret is missing; `helm upgrade` restores it");
  const current = identityIn(secret);
  if (current?.ca === authority.cert && !isDueForRenewal(current)) return;
  const { cert, key } = await (await import("./issue.ts")).issueLeaf(authority, names, isGateway);
  const files = {
    "ca.crt": authority.cert,
    "tls.crt": cert,
    "tls.key": key,
    ...(isGateway && { "ca.key": authority.key }),
  };
  const data = Object.fromEntries(Object.entries(files).map(([file, text]) => [file, base64(text)]));
  const { name, namespace, resourceVersion } = secret.metadata;
  await client.send(
    "PATCH",
    `/api/v1/namespaces/${namespace}/secrets/${name}`,
    { metadata: { resourceVersion }, data },
    MERGE_PATCH,
  );
  log.info({ secret: name }, "certificate issued");
}

async function publishAuthority(client: KubeClient, caBundle: string): Promise<void> {
  const { webhooks = [] } = await client.get<V1ValidatingWebhookConfiguration>(WEBHOOK_PATH);
  if (webhooks.some(({ clientConfig }) => clientConfig.caBundle !== caBundle)) {
    const patch = webhooks.map((_, index) => ({
      op: "add",
      path: `/webhooks/${index}/clientConfig/caBundle`,
      value: caBundle,
    }));
    await client.send("PATCH", WEBHOOK_PATH, patch, "application/json-patch+json");
  }
  const { spec } = await client.get<V1APIService>(API_SERVICE_PATH);
  if (spec?.caBundle !== caBundle)
    await client.send("PATCH", API_SERVICE_PATH, { spec: { caBundle } }, MERGE_PATCH);
}

/** Resolves with the time until the next check. */
export async function reconcileCertificates(client: KubeClient, view: ClusterView): Promise<number> {
  const secret = view.operatorSecret.current;
  const stored = { cert: secretText(secret, "ca.crt"), key: secretText(secret, "ca.key") };
  const usable = checkedPair(stored, stored.cert) && !isDueForRenewal(stored);
  const authority = usable ? stored : await (await import("./issue.ts")).issueAuthority();
  const gatewayNames = [GATEWAY_IDENTITY, `${OPERATOR_NAME}.${view.namespace}.svc`];
  await keepCertificate(client, authority, { secret, names: gatewayNames, isGateway: true });
  await keepCertificate(client, authority, {
    secret: view.agentSecret.current,
    names: [AGENT_IDENTITY],
    isGateway: false,
  });
  await publishAuthority(client, base64(authority.cert));
  return RECHECK_MS;
}
