// The objects that the operator needs for itself. It makes them where they are missing, because Argo CD never
// applies a Lease, and because anything may be deleted.
import type { V1Deployment, V1OwnerReference } from "@kubernetes/client-node";
import { log } from "../base/service.ts";
import type { KubeClient } from "../kube/client.ts";
import { OPERATOR_NAME } from "./names.ts";

const KINDS = {
  Lease: { apiVersion: "coordination.k8s.io/v1", root: "/apis", plural: "leases" },
  Secret: { apiVersion: "v1", root: "/api", plural: "secrets" },
};

/** With these, Helm takes an object over when a chart that has it is installed, as by a rollback. */
const HELM_MARKS = /^(app\.kubernetes\.io\/(name|managed-by)|meta\.helm\.sh\/.*)$/;

function helmMarks(all: Record<string, string> = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(all).filter(([key]) => HELM_MARKS.test(key)));
}

export function operatorDeployment(client: KubeClient, namespace: string): Promise<V1Deployment> {
  return client.get(`/apis/apps/v1/namespaces/${namespace}/deployments/${OPERATOR_NAME}`);
}

/** Kubernetes deletes an object with this owner when the chart is uninstalled. */
export function ownedBy({ metadata }: V1Deployment): V1OwnerReference {
  return { apiVersion: "apps/v1", kind: "Deployment", name: OPERATOR_NAME, uid: metadata?.uid ?? "" };
}

/** Creates an empty object. If another replica has just done so, what it wrote there is kept. */
export async function createOwn(
  client: KubeClient,
  kind: keyof typeof KINDS,
  { namespace, name }: { namespace: string; name: string },
): Promise<void> {
  const { apiVersion, root, plural } = KINDS[kind];
  const owner = await operatorDeployment(client, namespace);
  if (owner.metadata?.deletionTimestamp) return;
  const metadata = {
    name,
    labels: helmMarks(owner.metadata?.labels),
    annotations: helmMarks(owner.metadata?.annotations),
    ownerReferences: [ownedBy(owner)],
  };
  await applyOwn(client, `${root}/${apiVersion}/namespaces/${namespace}/${plural}/${name}`, {
    apiVersion,
    kind,
    metadata,
  });
  log.info({ kind, name }, "created, as it was missing");
}

/** Creates or changes an object by server-side apply. Unlike a POST, that can be allowed for one name. */
export async function applyOwn(client: KubeClient, path: string, object: object): Promise<void> {
  await client.send(
    "PATCH",
    `${path}?fieldManager=tracegadget&force=true`,
    object,
    "application/apply-patch+yaml",
  );
}
