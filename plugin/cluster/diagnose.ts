// These are the checks that `doctor` runs on a cluster.
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { sleep } from "../../base/timing.ts";
import { API_VERSION, API_VERSION_NAME, GROUP, STREAM_API_PATH, STREAM_GROUP } from "../../crds/names.ts";
import type { NodeHealth } from "../../crds/node-report.ts";
import { networkFix } from "../../kube/api-service.ts";
import type { KubeClient } from "../../kube/client.ts";
import type { Diagnosis } from "../request/diagnosis.ts";
import type { DoctorFlags } from "../request/flags.ts";
import type { TraceRequest } from "../request/trace-request.ts";
import { sayWaiting } from "../terminal/messages.ts";
import { Cluster, type GatewayRoute } from "./cluster.ts";
import { withTemporaryTrace } from "./create-trace.ts";
import { chartNamespace, readyPod } from "./installation.ts";

const AGENT_START_MS = 60_000;

/**
 * How long to wait for the gateway to be registered. `helm --wait` returns as soon as the operator's pod is ready,
 * and the operator registers the gateway a moment later.
 */
const REGISTRATION_PATIENCE_MS = 3000;

const BLOCKING =
  "no namespace can finish being deleted until the API is withdrawn, which takes under a minute; " +
  `should that fail too: kubectl delete apiservice ${API_VERSION_NAME}.${STREAM_GROUP}`;

async function settledRoute(cluster: Cluster): Promise<GatewayRoute> {
  for (const deadlineMs = Date.now() + REGISTRATION_PATIENCE_MS; ; await sleep(250)) {
    const route = await cluster.gateway();
    if (!route.withdrawal || route.withdrawal.intended || Date.now() > deadlineMs) return route;
  }
}

/** In the result, `answers` says whether the checks that need the gateway can run. */
async function checkGateway({
  client,
  withdrawal,
}: GatewayRoute): Promise<{ ok: boolean; detail: string; answers: boolean }> {
  const fix = withdrawal && networkFix(withdrawal.message);
  const sentence = (...parts: (string | undefined)[]): string => parts.filter(Boolean).join("; ");
  try {
    await client.get(STREAM_API_PATH);
  } catch (error) {
    const isRegistered = withdrawal?.isRegistered ?? true;
    const detail = sentence(withdrawal?.message, messageOf(error), fix, isRegistered ? BLOCKING : undefined);
    return { ok: false, detail, answers: false };
  }
  if (!withdrawal) return { ok: true, detail: "answers through the API server", answers: true };
  const detail = withdrawal.intended
    ? "answers through a port-forward, as aggregation is off"
    : sentence(withdrawal.message, "for now it answers only through a port-forward, which you may use", fix);
  return { ok: withdrawal.intended, detail, answers: true };
}

/** Returns no diagnosis if the chart installed no watchdog, or if the user may not see it. */
async function diagnoseWatchdog(cluster: Cluster): Promise<Diagnosis[]> {
  const api = await cluster.client();
  const result = (ok: boolean, detail: string): Diagnosis[] => [
    { subject: "cluster", name: "watchdog", ok, detail },
  ];
  try {
    await api.get("/apis/rbac.authorization.k8s.io/v1/clusterroles/tracegadget-watchdog");
    await readyPod(api, await chartNamespace(api), "watchdog");
    return result(true, "withdraws the API if every operator fails");
  } catch (error) {
    if (hasCode(error, "forbidden", "not-found")) return [];
    return result(false, `if every operator failed, no namespace could be deleted: ${messageOf(error)}`);
  }
}

async function checkRights(cluster: Cluster): Promise<string> {
  const { namespace } = cluster;
  const needed = [
    ...["create", "patch", "delete"].map((verb) => ({ verb, group: GROUP, subresource: undefined })),
    { verb: "get", group: STREAM_GROUP, subresource: "log" },
  ];
  const missing: string[] = [];
  for (const right of needed) {
    const { status } = await cluster.send<{ status: { allowed: boolean } }>(
      "POST",
      "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews",
      { spec: { resourceAttributes: { ...right, namespace, resource: "tracegadgets" } } },
    );
    if (!status.allowed) missing.push(right.subresource ? "stream" : right.verb);
  }
  if (missing.length > 0) {
    throw new TraceError(
      "forbidden",
      `you may not ${missing.join(", ")} traces in ${namespace}; ask for the role tracegadget-user there`,
    );
  }
  return `you may run and stream traces in ${namespace}`;
}

async function fetchNodes(gateway: KubeClient): Promise<NodeHealth[]> {
  return (await gateway.get<{ items: NodeHealth[] }>(`${STREAM_API_PATH}/nodechecks`)).items;
}

/** Agents run only while a trace exists, so this starts them by creating a trace that selects no pod. */
function fetchNodesWithAgents(cluster: Cluster, gateway: KubeClient): Promise<NodeHealth[]> {
  const request: TraceRequest = {
    apiVersion: API_VERSION,
    kind: "TraceGadget",
    metadata: { generateName: "doctor-", namespace: cluster.namespace },
    spec: { gadget: "trace-exec", selector: { matchLabels: { [`${GROUP}/doctor`]: "nothing" } } },
  };
  sayWaiting("trace", "Waiting for the agents to start.");
  return withTemporaryTrace(cluster, request, async () => {
    for (const deadlineMs = Date.now() + AGENT_START_MS; ; await sleep(500)) {
      const nodes = await fetchNodes(gateway);
      if (nodes.every(({ checks, skipped }) => skipped || checks.length > 0) || Date.now() > deadlineMs)
        return nodes;
    }
  }).finally(() => sayWaiting("trace", undefined));
}

async function diagnoseNodes(
  cluster: Cluster,
  gateway: KubeClient,
  startAgents: boolean,
): Promise<Diagnosis[]> {
  try {
    const nodes = await (startAgents ? fetchNodesWithAgents(cluster, gateway) : fetchNodes(gateway));
    // Skipping is a fault only if it leaves nothing to trace.
    const hasOthers = nodes.some(({ skipped }) => !skipped);
    return nodes.flatMap(({ node, kernel, absence, skipped, checks }): Diagnosis[] => {
      const subject = `node ${node}`;
      if (checks.length > 0) return checks.map((check) => ({ subject, ...check }));
      if (skipped && hasOthers) return [{ subject, name: "agent", ok: true, skipped, detail: absence ?? "" }];
      const idle = `Linux ${kernel}; not checked, as agents run only while a trace exists (try --start-agents)`;
      return [{ subject, name: "agent", ok: absence === undefined, detail: absence ?? idle }];
    });
  } catch (error) {
    const forbidden = hasCode(error, "forbidden");
    const detail = forbidden ? "not checked, as that needs the role tracegadget-admin" : messageOf(error);
    return [{ subject: "nodes", name: "agent", ok: forbidden, detail }];
  }
}

export async function diagnoseCluster(flags: DoctorFlags): Promise<Diagnosis[]> {
  const cluster = new Cluster(flags);
  const diagnoses: Diagnosis[] = [];
  const passes = async (name: string, check: () => Promise<string>): Promise<boolean> => {
    const result = await check().then(
      (detail) => ({ ok: true, detail }),
      (error: unknown) => ({ ok: false, detail: messageOf(error) }),
    );
    diagnoses.push({ subject: "cluster", name, ...result });
    return result.ok;
  };
  const reachable =
    (await passes(
      "connection",
      async () => `Kubernetes ${(await cluster.get<{ gitVersion: string }>("/version")).gitVersion}`,
    )) &&
    (await passes("resources", () =>
      cluster.get(`/apis/${API_VERSION}`).then(() => `${API_VERSION} is installed`),
    ));
  if (!reachable) return diagnoses;
  // An unreachable API takes long to fail, so the route is found only once.
  const route = settledRoute(cluster);
  const { answers, ...gateway } = await route.then(checkGateway).catch((error: unknown) => ({
    ok: false,
    detail: messageOf(error),
    answers: false,
  }));
  diagnoses.push({ subject: "cluster", name: "gateway", ...gateway }, ...(await diagnoseWatchdog(cluster)));
  if (!answers) return diagnoses;
  await passes("rights", () => checkRights(cluster));
  return [...diagnoses, ...(await diagnoseNodes(cluster, (await route).client, flags.startAgents ?? false))];
}
