import type { V1DaemonSet, V1Deployment, V1PodTemplateSpec } from "@kubernetes/client-node";
import { log } from "../../base/service.ts";
import { GROUP } from "../../crds/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { type ContactClock, MIN_CONTACT_WAIT_MS } from "../../kube/contact-clock.ts";
import type { ClusterView } from "../cluster-view.ts";
import { AGENT_LABELS, AGENT_NAME } from "../names.ts";
import { operatorDeployment, ownedBy } from "../own-objects.ts";
import { authorityIn } from "../tls/authority.ts";
import { identityIn } from "../tls/identity.ts";

const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";

export interface DaemonSetSettings {
  /** The agents' pod template. It comes from the chart, which decides every detail of the pod. */
  template: V1PodTemplateSpec;
  always: boolean;
  idleTimeoutMs: number;
}

/**
 * Builds the agents' DaemonSet. The operator's Deployment owns it, so that uninstalling the chart removes it.
 */
export function agentDaemonSet(
  template: V1PodTemplateSpec,
  owner: V1Deployment,
  annotations: Record<string, string>,
): V1DaemonSet {
  return {
    apiVersion: "apps/v1",
    kind: "DaemonSet",
    metadata: {
      name: AGENT_NAME,
      labels: AGENT_LABELS,
      ownerReferences: [{ ...ownedBy(owner), controller: true }],
    },
    spec: {
      selector: { matchLabels: AGENT_LABELS },
      updateStrategy: { type: "RollingUpdate", rollingUpdate: { maxUnavailable: "25%" } },
      template: {
        ...template,
        metadata: {
          labels: { ...template.metadata?.labels, ...AGENT_LABELS },
          annotations: { ...template.metadata?.annotations, ...annotations },
        },
      },
    },
  };
}

/** Keeps the agents running while any trace needs them, and as the chart describes them. */
export class DaemonSetKeeper {
  readonly #client: KubeClient;
  readonly #view: ClusterView;
  readonly #settings: DaemonSetSettings;
  readonly #clock: ContactClock;
  /**
   * When the agents stopped being needed. It is measured by the contact clock, because nobody can create a
   * trace during an outage.
   */
  #idleSinceMs: number | undefined;
  /** The version of the DaemonSet that we last wrote. Any other version is somebody else's edit. */
  #written = "";

  constructor(client: KubeClient, view: ClusterView, settings: DaemonSetSettings, clock: ContactClock) {
    this.#clock = clock;
    this.#client = client;
    this.#view = view;
    this.#settings = settings;
  }

  /** Resolves with the time until the next look, if one is due. */
  async reconcile(anyTrace: boolean): Promise<number | undefined> {
    const needed = anyTrace || this.#settings.always;
    const current = this.#view.daemonSet.current;
    if (needed) {
      this.#idleSinceMs = undefined;
      return this.#ensure(current).then(() => undefined);
    }
    this.#idleSinceMs ??= this.#clock.nowMs;
    if (!current) return undefined;
    const remainingMs = this.#idleSinceMs + this.#settings.idleTimeoutMs - this.#clock.nowMs;
    if (remainingMs > 0) return Math.max(remainingMs, MIN_CONTACT_WAIT_MS);
    await this.#client.send("DELETE", `${this.#api}/daemonsets/${AGENT_NAME}`, {
      preconditions: { uid: current.metadata?.uid },
    });
    log.info("agents removed, as no trace needs them");
    return undefined;
  }

  get #api(): string {
    return `/apis/apps/v1/namespaces/${this.#view.namespace}`;
  }

  async #ensure(current: V1DaemonSet | undefined): Promise<void> {
    // Agents mount the Secret, and one that started before it was filled would wait a minute for it.
    const identity = identityIn(this.#view.agentSecret.current);
    const stored = authorityIn(this.#view.operatorSecret.current);
    if (!stored || !identity?.ca.includes(stored.signer.cert)) return;
    const authority = stored.lineage;
    const versionOf = (set: V1DaemonSet): string =>
      `${set.metadata?.uid} ${set.metadata?.generation} ${authority}`;
    if (current && versionOf(current) === this.#written) return;

    const owner = await operatorDeployment(this.#client, this.#view.namespace);
    // Keep the annotation that `kubectl rollout restart` sets. Every other edit is undone.
    const restartedAt = current?.spec?.template.metadata?.annotations?.[RESTARTED_AT];
    const annotations = {
      [`${GROUP}/authority`]: authority,
      ...(restartedAt && { [RESTARTED_AT]: restartedAt }),
    };
    const desired = agentDaemonSet(this.#settings.template, owner, annotations);
    const metadata = { ...current?.metadata, ...desired.metadata };
    const written = await (current
      ? this.#client.send<V1DaemonSet>("PUT", `${this.#api}/daemonsets/${AGENT_NAME}`, {
          ...desired,
          metadata,
        })
      : this.#client.send<V1DaemonSet>("POST", `${this.#api}/daemonsets`, desired));
    this.#written = versionOf(written);
    if (written.metadata?.generation !== current?.metadata?.generation)
      log.info(current ? "agents updated" : "agents created");
  }
}
