// The gateway's APIService. While it exists and the API server cannot reach the gateway, Kubernetes
// cannot finish deleting any namespace. The leader and the watchdog both withdraw it through this.
import type { V1APIService } from "@kubernetes/client-node";
import { hasCode, messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { GATEWAY_STATE_NAME, type GatewayState } from "../../crds/gateway-state.ts";
import { API_SERVICE_PATH } from "../../crds/names.ts";
import { faultOf } from "../../kube/api-service.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import { ContactClock } from "../../kube/contact-clock.ts";
import { GATEWAY_PORT } from "../names.ts";

export const POLL_MS = 2000;
/** The API server's check of a new registration may take six seconds. */
export const UNAVAILABLE_GRACE_MS = 10_000;
export const NAMESPACE_DELETED = "tracegadget's namespace was deleted";

export class ApiService {
  readonly #client: KubeClient;
  readonly #statePath: string;
  readonly #clock = new ContactClock();
  #failing: { uid: string | undefined; sinceMs: number } | undefined;

  constructor(client: KubeClient, namespace: string) {
    this.#client = client;
    this.#statePath = `/api/v1/namespaces/${namespace}/configmaps/${GATEWAY_STATE_NAME}`;
  }

  /** Withdraws a registration that has been unavailable for too long. Resolves with the one that is left. */
  async review(graceMs = UNAVAILABLE_GRACE_MS): Promise<V1APIService | undefined> {
    const current = await this.#client.find<V1APIService>(API_SERVICE_PATH);
    this.#clock.touch();
    const fault = current && faultOf(current, GATEWAY_PORT);
    if (!fault) {
      this.#failing = undefined;
      return current;
    }
    const { uid, resourceVersion } = current.metadata ?? {};
    if (!this.#failing || this.#failing.uid !== uid) this.#failing = { uid, sinceMs: this.#clock.nowMs };
    if (this.#clock.nowMs - this.#failing.sinceMs < graceMs) return current;
    await this.withdraw(fault, { resourceVersion });
    return undefined;
  }

  async withdraw(explanation: string, preconditions = {}): Promise<void> {
    try {
      await this.#client.send("DELETE", API_SERVICE_PATH, { preconditions });
    } catch (error) {
      if (hasCode(error, "not-found")) return;
      throw error;
    }
    log.warn(`the gateway is no longer registered, as ${explanation}`);
    await this.explain(explanation);
  }

  /** Tells the plugin why there is no registration. An empty reason says that there is one. */
  async explain(withdrawn: string): Promise<void> {
    const data: GatewayState = { withdrawn };
    await this.#client
      .send("PATCH", this.#statePath, { data }, MERGE_PATCH)
      .catch((error: unknown) => log.warn(`cannot publish the gateway's state: ${messageOf(error)}`));
  }
}
