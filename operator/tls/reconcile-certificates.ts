// Fills the two TLS Secrets, and tells the API server whom to trust for admission.
import type { V1Secret, V1ValidatingWebhookConfiguration } from "@kubernetes/client-node";
import { log } from "../../base/service.ts";
import { AGENT_IDENTITY, GATEWAY_IDENTITY, identityDigest } from "../../crds/node-report.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import type { ContactClock } from "../../kube/contact-clock.ts";
import type { AgentPool } from "../agents/agent-pool.ts";
import type { ClusterView } from "../cluster-view.ts";
import { OPERATOR_NAME, WEBHOOK_PATH } from "../names.ts";
import { type Authority, authorityFiles, authorityIn, nextAuthority, trustedBy } from "./authority.ts";
import { checkedPair, isDueForRenewal, secretText } from "./identity.ts";

const RECHECK_MS = 30_000;
const ROTATING_RECHECK_MS = 2000;
/**
 * The least time between the steps of a rotation. The API server and the other replica do not say when they
 * have caught up.
 */
const STEP_MS = 10_000;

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
  authority: Authority,
  { secret, names, isGateway }: Holder,
): Promise<void> {
  if (!secret?.metadata) return;
  const { signer } = authority;
  const stored = checkedPair(
    { cert: secretText(secret, "tls.crt"), key: secretText(secret, "tls.key") },
    signer.cert,
  );
  const { cert, key } =
    stored && !isDueForRenewal(stored)
      ? stored
      : await (await import("./issue.ts")).issueLeaf(signer, names, isGateway);
  const files = Object.entries({
    "ca.crt": trustedBy(authority),
    "tls.crt": cert,
    "tls.key": key,
    ...(isGateway && authorityFiles(authority)),
  });
  if (files.every(([file, text]) => secretText(secret, file) === text)) return;
  const data = Object.fromEntries(files.map(([file, text]) => [file, base64(text)]));
  const { name, namespace, resourceVersion } = secret.metadata;
  await client.send(
    "PATCH",
    `/api/v1/namespaces/${namespace}/secrets/${name}`,
    { metadata: { resourceVersion }, data },
    MERGE_PATCH,
  );
  log.info({ secret: name }, "certificates written");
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
}

function agentsHaveCaughtUp({ operatorSecret, agentSecret }: ClusterView, agents: AgentPool): boolean {
  const authority = authorityIn(operatorSecret.current);
  const [ca = "", cert = ""] = ["ca.crt", "tls.crt"].map((file) => secretText(agentSecret.current, file));
  const digest = identityDigest(ca, cert);
  return (
    authority !== undefined &&
    trustedBy(authority) === ca &&
    [...agents.all()].every(({ report }) => !report || report.identity === digest)
  );
}

/** Gives the reconciler, which resolves with the time until its next check. */
export function certificateKeeper(
  client: KubeClient,
  view: ClusterView,
  agents: AgentPool,
  clock: ContactClock,
): () => Promise<number> {
  let step: { id: number | undefined; seenAtMs: number } | undefined;
  return () => {
    const id = authorityIn(view.operatorSecret.current)?.steppedAtMs;
    if (!step || step.id !== id) step = { id, seenAtMs: clock.nowMs };
    const allHaveCaughtUp = clock.nowMs - step.seenAtMs >= STEP_MS && agentsHaveCaughtUp(view, agents);
    return reconcileCertificates(client, view, allHaveCaughtUp);
  };
}

async function reconcileCertificates(
  client: KubeClient,
  view: ClusterView,
  allHaveCaughtUp: boolean,
): Promise<number> {
  const secret = view.operatorSecret.current;
  // The authority has nowhere to be kept until the controller has made this Secret again.
  if (!secret) return RECHECK_MS;
  const authority = await nextAuthority(secret, allHaveCaughtUp);
  const gatewayNames = [GATEWAY_IDENTITY, `${OPERATOR_NAME}.${view.namespace}.svc`];
  await keepCertificate(client, authority, { secret, names: gatewayNames, isGateway: true });
  await keepCertificate(client, authority, {
    secret: view.agentSecret.current,
    names: [AGENT_IDENTITY],
    isGateway: false,
  });
  await publishAuthority(client, base64(trustedBy(authority)));
  return authority.other ? ROTATING_RECHECK_MS : RECHECK_MS;
}
