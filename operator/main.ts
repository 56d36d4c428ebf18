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
import { Registration } from "./gateway/registration.ts";
import { serveGateway, serveLoopback } from "./gateway/server.ts";
import { OPERATOR_NAME } from "./names.ts";
import { operatorMetrics } from "./operator-metrics.ts";

runService(async () => {
  const namespace = setting("POD_NAMESPACE");
  const client = inClusterClient();
  const view = new ClusterView(client, namespace);
  await view.synced;
  const agents = new AgentPool(view);
  await agents.settled();
  const election = new LeaderElection(client, namespace, OPERATOR_NAME, setting("POD_NAME"));
  startController(
    { client, view, agents, election },
    {
      template: JSON.parse(setting("AGENT_POD_TEMPLATE")) as V1PodTemplateSpec,
      always: setting("AGENT_MODE") === "always",
      idleTimeoutMs: parseDurationMs(setting("AGENT_IDLE_TIMEOUT")) ?? 0,
    },
  );
  election.start();
  serveMetrics(() => operatorMetrics({ client, view, agents, election }));
  // Every replica serves, leader or not.
  await serveGateway({ client, view, agents });
  const manifest = process.env.API_SERVICE;
  const registration = manifest ? new Registration(client, view, manifest) : undefined;
  await (registration ? registration.restore() : serveLoopback({ client, view, agents }));
  log.info({ version: VERSION }, "operator started");
  return async () => {
    await Promise.all([registration?.withdrawIfLast(), election.resign()]);
  };
});
