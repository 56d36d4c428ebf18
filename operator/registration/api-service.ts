// The gateway's APIService. While it exists and the API server cannot reach the gateway, Kubernetes
// cannot finish deleting any namespace. The leader and the watchdog both withdraw it through this.
import type { V1APIService } from "@kubernetes/client-node";
import { hasCode, messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { GATEWAY_STATE_NAME, type GatewayState } from "../../crds/gateway-state.ts";
import { API_SERVICE_PATH } from "../../crds/names.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import { ContactClock } from "../../kube/contact-clock.ts";
import { saysNoEndpoints } from "../../kube/server-wording.ts";

export const POLL_MS = 2000;
/** The API server's check of a new registration may take six seconds. */
export const UNAVAILABLE_GRACE_MS = 10_000;
export const NAMESPACE_DELETED = "tracegadget's namespace was deleted";

/** Undefined while the API server reaches the gateway. */
export function faultOf({ status }: V1APIService): string | undefined {
  const available = status?.conditions?.find(({ type }) => type === "Available");
  if (available?.status === "True") return undefined;
  return unreachable(available?.message ?? "its check has not ended");
}

/** Words the API server's own account, from its check or from its proxy. */
export function unreachable(detail: string): string {
  if (saysNoEndpoints(detail)) return "no operator pod is ready behind its Service";
  return `the API server cannot reach port 8443 of the operator's pods (${detail})`;
}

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
    const fault = current && faultOf(current);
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
