// While an APIService has no backend, Kubernetes cannot finish deleting any namespace. So the last
// replica to go takes the registration with it, and the first to come back restores it.
import type { V1Deployment } from "@kubernetes/client-node";
import { hasCode, messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { API_SERVICE_PATH } from "../../crds/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import type { ClusterView } from "../cluster-view.ts";
import { OPERATOR_NAME } from "../names.ts";
import { secretText } from "../tls/identity.ts";

export class Registration {
  readonly #client: KubeClient;
  readonly #view: ClusterView;
  /** The chart's own, so that Helm still knows the object for its own. */
  readonly #manifest: { spec: object };

  constructor(client: KubeClient, view: ClusterView, manifest: string) {
    this.#client = client;
    this.#view = view;
    this.#manifest = JSON.parse(manifest) as { spec: object };
    // Our rights go with the namespace, so this cannot wait until we are told to stop.
    view.ownNamespace.changed.listen((namespace) => {
      if (namespace?.metadata?.deletionTimestamp) void this.#withdraw("its namespace is being deleted");
    });
  }

  /** Only at the start: later, a missing registration means that Helm is uninstalling. */
  async restore(): Promise<void> {
    try {
      await this.#client.get(API_SERVICE_PATH);
    } catch (error) {
      if (!hasCode(error, "not-found") || this.#view.ownNamespace.current?.metadata?.deletionTimestamp)
        return;
      const caBundle = Buffer.from(secretText(this.#view.operatorSecret.current, "ca.crt")).toString(
        "base64",
      );
      const body = { ...this.#manifest, spec: { ...this.#manifest.spec, caBundle } };
      // Unlike a POST, this can be allowed for one name.
      await this.#client.send(
        "PATCH",
        `${API_SERVICE_PATH}?fieldManager=tracegadget`,
        body,
        "application/apply-patch+yaml",
      );
      log.info("the gateway is registered again");
    }
  }

  async withdrawIfLast(): Promise<void> {
    const path = `/apis/apps/v1/namespaces/${this.#view.namespace}/deployments/${OPERATOR_NAME}`;
    const willBeReplaced = await this.#client.get<V1Deployment>(path).then(
      ({ metadata, spec }) => spec?.replicas !== 0 && !metadata?.deletionTimestamp,
      (error: unknown) => !hasCode(error, "not-found"),
    );
    if (!willBeReplaced) await this.#withdraw("no replica will be left");
  }

  async #withdraw(reason: string): Promise<void> {
    try {
      await this.#client.send("DELETE", API_SERVICE_PATH);
      log.info(`the gateway is no longer registered, as ${reason}`);
    } catch (error) {
      if (!hasCode(error, "not-found"))
        log.warn(`cannot withdraw the gateway's registration: ${messageOf(error)}`);
    }
  }
}
