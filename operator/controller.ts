// The leader's work. Every change only queues a key; each reconciler reads the current state.
import type { ProblemReason } from "../base/reasons.ts";
import { coalesce } from "../base/timing.ts";
import { Turns } from "../base/turns.ts";
import { packagePolicy } from "../catalogue/package-policy.ts";
import { QUOTA_EXCEEDED } from "../catalogue/quotas.ts";
import { currentStatus, type Trace } from "../crds/trace.ts";
import type { KubeClient } from "../kube/client.ts";
import type { LeaderElection } from "../kube/lease.ts";
import { keyOf } from "../kube/reflector.ts";
import { type Reconcile, WorkQueue } from "../kube/work-queue.ts";
import type { AgentPool } from "./agents/agent-pool.ts";
import { DaemonSetKeeper, type DaemonSetSettings } from "./agents/daemon-set.ts";
import type { ClusterView } from "./cluster-view.ts";
import { keepToken } from "./gateway/port-forward-token.ts";
import { createOwn } from "./own-objects.ts";
import { deliverPackages } from "./packages/package-courier.ts";
import { PackagePuller } from "./packages/package-puller.ts";
import { StatusWriter } from "./status/status-writer.ts";
import { certificateKeeper } from "./tls/reconcile-certificates.ts";

const SWEEP_DELAY_MS = 50;
const PARALLEL_STATUSES = 16;
const REFUSALS: ProblemReason[] = ["InvalidSpec", "PackageRefused", QUOTA_EXCEEDED];

export interface Parts {
  client: KubeClient;
  view: ClusterView;
  agents: AgentPool;
  election: LeaderElection;
}

/** Completed and suspended traces count too, since the agents hold their results. */
function needsAgents(trace: Trace): boolean {
  const status = currentStatus(trace);
  // A spec that is not checked yet may be invalid, but one that was valid before may have results.
  if (!status) return trace.status !== undefined && trace.status.phase !== "Failed";
  return status.events > 0 || !status.problems.some(({ reason, node }) => REFUSALS.includes(reason) && !node);
}

async function restoreSecrets(client: KubeClient, view: ClusterView): Promise<undefined> {
  const { namespace, operatorSecret, agentSecret, portForwardSecret } = view;
  for (const { name, isMissing } of [operatorSecret, agentSecret, portForwardSecret])
    if (isMissing) await createOwn(client, "Secret", { namespace, name });
  return undefined;
}

export function startController(
  { client, view, agents, election }: Parts,
  settings: DaemonSetSettings,
): void {
  const whileLeading = (reconcile: Reconcile): WorkQueue =>
    new WorkQueue((key) => (election.isLeader ? reconcile(key) : Promise.resolve(undefined)));
  const keeper = new DaemonSetKeeper(client, view, settings, election.clock);
  const puller = new PackagePuller(packagePolicy());
  const writer = new StatusWriter(client, view, agents, puller, election.clock);
  const deliveries = whileLeading((node) => deliverPackages(node, agents, puller));
  const certificates = whileLeading(certificateKeeper(client, view, agents, election.clock));
  const secrets = whileLeading(() => restoreSecrets(client, view));
  const token = whileLeading(() => keepToken(client, view.portForwardSecret.current));
  const daemonSet = whileLeading(() => keeper.reconcile(view.traces.all().some(needsAgents)));
  // Namespaces take turns, so one with many traces, or with costly ones, delays only its own.
  const turns = new Turns({ parallel: PARALLEL_STATUSES });
  const statuses = whileLeading((key) =>
    turns.run(key.includes("/") ? (key.split("/")[0] ?? "") : "", async () =>
      election.isLeader ? writer.reconcile(key) : undefined,
    ),
  );

  const queueStatus = ({ metadata }: Trace, onlyCounts: boolean): void =>
    statuses.add(keyOf(metadata), writer.delayFor(keyOf(metadata), onlyCounts));
  const queueAllTraces = coalesce(SWEEP_DELAY_MS, () => {
    for (const trace of view.traces.all()) queueStatus(trace, false);
  });
  const queueInfrastructure = (): void => {
    secrets.add("secrets");
    certificates.add("certificates");
    token.add("token");
    daemonSet.add("agents");
  };
  const queueDeliveries = coalesce(SWEEP_DELAY_MS, () => {
    for (const { node } of agents.all()) deliveries.add(node);
  });

  view.traces.changed.listen((trace, previous) => {
    statuses.add(keyOf((trace ?? previous)?.metadata));
    // That may have made room within the namespace's quota.
    if (!trace)
      for (const sibling of view.traces.withinQuota(previous?.metadata.namespace))
        queueStatus(sibling, false);
    daemonSet.add("agents");
  });
  view.daemonSet.changed.listen(() => {
    daemonSet.add("agents");
    queueAllTraces();
  });
  view.pods.changed.listen((pod, previous) => {
    for (const trace of [(pod ?? previous)?.namespace, undefined].flatMap((it) =>
      view.traces.withinQuota(it),
    ))
      if ([pod, previous].some((it) => it && view.maySelect(trace, it))) queueStatus(trace, false);
  });
  view.refusals.changed.listen(queueAllTraces);
  view.nodes.changed.listen(queueAllTraces);
  view.namespaces.changed.listen(queueAllTraces);
  for (const secret of [view.operatorSecret, view.agentSecret, view.portForwardSecret])
    secret.changed.listen(queueInfrastructure);
  void view.portForwardSecret.synced.then(queueInfrastructure);
  puller.changed.listen(() => {
    queueAllTraces();
    queueDeliveries();
  });
  agents.changed.listen(() => {
    queueAllTraces();
    queueDeliveries();
  });
  agents.reported.listen((uid, { agent, onlyCounts }) => {
    const trace = view.traces.withUid(uid);
    if (trace) queueStatus(trace, onlyCounts);
    if (agent.report?.traces[uid]?.wantedPackage) deliveries.add(agent.node);
  });
  election.elected.listen(() => {
    queueInfrastructure();
    queueAllTraces();
    queueDeliveries();
  });
}
