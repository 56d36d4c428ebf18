import { totalmem } from "node:os";
import type { V1PodTemplateSpec } from "@kubernetes/client-node";
import { VERSION } from "../base/installation.ts";
import { serveMetrics } from "../base/metrics.ts";
import { parseDurationMs } from "../base/quantities.ts";
import { log, runService, setting } from "../base/service.ts";
import { inClusterClient } from "../kube/in-cluster.ts";
import { LeaderElection } from "../kube/lease.ts";
import { AgentPool } from "./agents/agent-pool.ts";
import { ClusterView } from "./cluster-view.ts";
import { startController } from "./controller.ts";
import { ReviewDesk } from "./gateway/review-desk.ts";
import { serveGateway, serveLoopback } from "./gateway/server.ts";
import { DEFAULT_STREAM_LIMITS, StreamPlaces } from "./gateway/stream-places.ts";
import { OPERATOR_NAME } from "./names.ts";
import { operatorMetrics } from "./operator-metrics.ts";
import { createOwn } from "./own-objects.ts";
import { Registrar, type RegistrationSettings } from "./registration/registrar.ts";

/** Undefined where aggregation is off. An older chart gives its whole APIService, metadata included. */
function registrationSettings(): RegistrationSettings | undefined {
  const text = process.env.REGISTRATION ?? process.env.API_SERVICE;
  return text ? (JSON.parse(text) as RegistrationSettings) : undefined;
}

runService(async () => {
  const namespace = setting("POD_NAMESPACE");
  const client = inClusterClient();
  const settings = registrationSettings();
  const template = JSON.parse(setting("AGENT_POD_TEMPLATE")) as V1PodTemplateSpec;
  const view = new ClusterView(client, {
    namespace,
    agentPod: template.spec,
    aggregation: settings !== undefined,
  });
  await view.synced;
  const agents = new AgentPool(view);
  await agents.settled();
  const lease = { namespace, name: OPERATOR_NAME };
  const election = new LeaderElection(client, lease, setting("POD_NAME"), () =>
    createOwn(client, "Lease", lease),
  );
  startController(
    { client, view, agents, election },
    {
      template,
      always: setting("AGENT_MODE") === "always",
      idleTimeoutMs: parseDurationMs(setting("AGENT_IDLE_TIMEOUT")) ?? 0,
    },
  );
  election.start();
  serveMetrics(() => operatorMetrics({ client, view, agents, election }));
  // Every replica serves, leader or not.
  const limits = { ...DEFAULT_STREAM_LIMITS, ...(JSON.parse(process.env.STREAM_LIMITS ?? "{}") as object) };
  const places = new StreamPlaces(limits, Math.min(process.constrainedMemory() || totalmem(), totalmem()));
  const gateway = { client, view, agents, reviews: new ReviewDesk(), places };
  await serveGateway(gateway);
  // On the node's network, loopback is open to more than port-forwards.
  await serveLoopback(gateway, { needsToken: settings !== undefined || Boolean(process.env.HOST_NETWORK) });
  const registrar = settings && new Registrar({ client, view, election }, settings);
  log.info({ version: VERSION }, "operator started");
  return async () => {
    await Promise.all([registrar?.stop(), election.resign()]);
  };
});
