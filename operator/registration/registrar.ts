// The leader registers the gateway as an API once the API server can reach it, and only for that long.
import type { V1APIService, V1ClusterRole, V1ObjectMeta, V1PodList } from "@kubernetes/client-node";
import { hasCode, messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { sleep } from "../../base/timing.ts";
import { API_SERVICE_PATH, API_VERSION_NAME, STREAM_API_PATH, STREAM_GROUP } from "../../crds/names.ts";
import { faultOf, unreachable } from "../../kube/api-service.ts";
import { KubeClient, UnreachableError } from "../../kube/client.ts";
import type { LeaderElection } from "../../kube/lease.ts";
import { withoutAddresses } from "../../kube/server-wording.ts";
import type { ClusterView } from "../cluster-view.ts";
import { GATEWAY_PORT, OPERATOR_NAME, OPERATOR_SELECTOR } from "../names.ts";
import { applyOwn, operatorDeployment } from "../own-objects.ts";
import { ApiService, NAMESPACE_DELETED, POLL_MS, UNAVAILABLE_GRACE_MS } from "./api-service.ts";

const PROBE_TIMEOUT_MS = 4000;
/** Someone may be waiting for the first registration, so the leader looks more often at first. */
const EAGER = { pollMs: 250, polls: 40 };
/** The pause after a registration that never became available. It doubles each time. */
const PAUSE_MS = { first: 30_000, longest: 600_000 };

export interface RegistrationSettings {
  metadata: V1ObjectMeta;
  /** The ClusterRole that the registration goes with. An older chart has none, and removes it itself. */
  owner?: string;
}

export class Registrar {
  readonly #client: KubeClient;
  readonly #view: ClusterView;
  readonly #election: LeaderElection;
  readonly #settings: RegistrationSettings;
  readonly #service: ApiService;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  /** Registrations since the last one that became available. */
  #attempts = 0;
  #nextAttemptMs = 0;
  #probeFault: string | undefined;

  /** Make this once the gateway listens. */
  constructor(
    { client, view, election }: { client: KubeClient; view: ClusterView; election: LeaderElection },
    settings: RegistrationSettings,
  ) {
    this.#client = client;
    this.#view = view;
    this.#election = election;
    this.#settings = settings;
    this.#service = new ApiService(client, view.namespace);
    // Our rights go with the namespace, so this cannot wait until we are told to stop.
    view.ownNamespace.changed.listen(() => {
      if (this.#isNamespaceGoing) void this.#withdraw(NAMESPACE_DELETED);
    });
    this.#running = this.#run();
  }

  /** The last replica to go takes the registration with it. */
  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#running;
    if (this.#isNamespaceGoing) return this.#withdraw(NAMESPACE_DELETED);
    const willBeReplaced = await operatorDeployment(this.#client, this.#view.namespace).then(
      ({ metadata, spec }) => spec?.replicas !== 0 && !metadata?.deletionTimestamp,
      (error: unknown) => !hasCode(error, "not-found"),
    );
    if (!willBeReplaced) return this.#withdraw("the operator was scaled to zero or deleted");
    // Their successors may never start, and the watchdog may be going too.
    if (await this.#areAllPodsGoing()) await this.#withdraw("every operator pod was deleted");
  }

  /** Our copy of the pods may not show yet what made the kubelet stop us. */
  #areAllPodsGoing(): Promise<boolean> {
    const query = new URLSearchParams({ labelSelector: OPERATOR_SELECTOR }).toString();
    return this.#client.get<V1PodList>(`/api/v1/namespaces/${this.#view.namespace}/pods?${query}`).then(
      ({ items }) =>
        items.every(
          ({ metadata, status }) => metadata?.deletionTimestamp || !status?.containerStatuses?.[0]?.ready,
        ),
      () => false,
    );
  }

  get #isNamespaceGoing(): boolean {
    return this.#view.ownNamespace.current?.metadata?.deletionTimestamp !== undefined;
  }

  #withdraw(explanation: string): Promise<void> {
    return this.#service
      .withdraw(explanation)
      .catch((error: unknown) => log.warn(`cannot withdraw the gateway's registration: ${messageOf(error)}`));
  }

  async #run(): Promise<void> {
    for (let polls = 0; !this.#stop.signal.aborted; ) {
      polls = this.#election.isLeader ? polls + 1 : 0;
      if (this.#election.isLeader && !this.#isNamespaceGoing)
        await this.#reconcile().catch((error: unknown) => {
          if (!hasCode(error, "conflict")) log.warn(`the gateway's registration: ${messageOf(error)}`);
        });
      await sleep(polls < EAGER.polls ? EAGER.pollMs : POLL_MS, this.#stop.signal);
    }
  }

  async #reconcile(): Promise<void> {
    const current = await this.#service.review();
    if (current) {
      if (!faultOf(current, GATEWAY_PORT)) this.#attempts = this.#nextAttemptMs = 0;
      if (!this.#isAsWanted(current)) await this.#apply();
      return;
    }
    if (performance.now() < this.#nextAttemptMs || !(await this.#isReachable())) return;
    if (this.#stop.signal.aborted || this.#isNamespaceGoing || !(await this.#apply())) return;
    const pauseMs = Math.min(PAUSE_MS.longest, PAUSE_MS.first * 2 ** this.#attempts++);
    this.#nextAttemptMs = performance.now() + UNAVAILABLE_GRACE_MS + pauseMs;
    log.info("the gateway is registered");
    await this.#service.explain("");
  }

  /** The API server's proxy for Services takes the way that a registration would, and blocks nothing. */
  async #isReachable(): Promise<boolean> {
    const proxy = `/api/v1/namespaces/${this.#view.namespace}/services/https:${OPERATOR_NAME}:https/proxy`;
    const fault = await new KubeClient({ ...this.#client.connection, timeoutMs: PROBE_TIMEOUT_MS })
      .get(proxy + STREAM_API_PATH)
      .then(
        () => undefined,
        // Where the proxy is forbidden, only a registration can tell.
        (error: unknown) =>
          hasCode(error, "forbidden")
            ? undefined
            : unreachable(error instanceof UnreachableError ? error.detail : messageOf(error), GATEWAY_PORT),
      );
    // Messages name whichever pod was tried, and so may alternate for as long as the fault lasts.
    const kind = fault && withoutAddresses(fault);
    if (fault && kind !== this.#probeFault) {
      log.info(`the gateway is not registered, as ${fault}`);
      await this.#service.explain(fault);
    }
    this.#probeFault = kind;
    return !fault;
  }

  get #spec() {
    return {
      group: STREAM_GROUP,
      version: API_VERSION_NAME,
      groupPriorityMinimum: 100,
      versionPriority: 10,
      service: { name: OPERATOR_NAME, namespace: this.#view.namespace, port: 443 },
      caBundle: this.#view.operatorSecret.current?.data?.["ca.crt"],
    };
  }

  #isAsWanted({ metadata, spec }: V1APIService): boolean {
    const { owner } = this.#settings;
    const { service, caBundle } = this.#spec;
    return (
      (!owner || metadata?.ownerReferences?.some(({ name }) => name === owner) === true) &&
      spec?.service?.name === service.name &&
      spec.service.namespace === service.namespace &&
      spec.service.port === service.port &&
      spec.caBundle === caBundle
    );
  }

  /** Resolves with false if the owner has gone, as it does when Helm uninstalls us or turns aggregation off. */
  async #apply(): Promise<boolean> {
    const { owner: name, metadata } = this.#settings;
    const apiVersion = "rbac.authorization.k8s.io/v1";
    const owner =
      name && (await this.#client.find<V1ClusterRole>(`/apis/${apiVersion}/clusterroles/${name}`));
    if (name && !owner) return false;
    const body = {
      apiVersion: "apiregistration.k8s.io/v1",
      kind: "APIService",
      metadata: {
        ...metadata,
        name: `${API_VERSION_NAME}.${STREAM_GROUP}`,
        ...(owner && {
          ownerReferences: [{ apiVersion, kind: "ClusterRole", name, uid: owner.metadata?.uid }],
        }),
      },
      spec: this.#spec,
    };
    await applyOwn(this.#client, API_SERVICE_PATH, body);
    return true;
  }
}
