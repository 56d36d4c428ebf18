import { TraceError } from "../../base/error.ts";
import { GROUP, STREAM_API_PATH } from "../../crds/names.ts";
import { ApiError, KubeClient, UnreachableError } from "../../kube/client.ts";
import { type ChosenContext, type ConnectionFlags, chooseContext } from "../../kube/kubeconfig.ts";
import { isTimeout } from "../../kube/responses.ts";
import { durationFlagMs } from "../request/duration-flag.ts";
import { explainOutage, explainWithdrawal, NOT_INSTALLED, type Withdrawal } from "./installation.ts";

/**
 * How to reach the gateway. If `withdrawal` is set, the gateway cannot be reached as an API and `client` uses a
 * port-forward.
 */
export interface GatewayRoute {
  client: KubeClient;
  withdrawal?: Withdrawal;
}

/** What went wrong, if that can lie between the API server and the gateway. A firewall there shows as silence. */
function gatewayFailure(error: unknown): string | undefined {
  if (error instanceof UnreachableError) return isTimeout(error.cause) ? error.detail : undefined;
  const isBadGateway =
    error instanceof ApiError && error.httpStatus >= 502 && error.retryAfterMs === undefined;
  return isBadGateway ? error.message : undefined;
}

/** The cluster that the flags and the kubeconfig point at. No connection is made until the first request. */
export class Cluster {
  readonly namespace: string;
  readonly #context: ChosenContext;
  readonly #timeoutMs: number | undefined;
  #client: Promise<KubeClient> | undefined;

  constructor(flags: ConnectionFlags) {
    // As in kubectl, a number without a unit means seconds.
    const timeout = flags.requestTimeout?.replace(/^\d+$/, "$&s");
    this.#timeoutMs = (timeout && Math.ceil(durationFlagMs("--request-timeout", timeout))) || undefined;
    this.#context = chooseContext(flags);
    this.namespace = this.#context.namespace || "default";
  }

  client(): Promise<KubeClient> {
    this.#client ??= import("../../kube/user-connection.ts").then(
      ({ userConnection }) => new KubeClient(userConnection(this.#context, this.#timeoutMs)),
    );
    return this.#client;
  }

  async gateway(): Promise<GatewayRoute> {
    const api = await this.client();
    const withdrawal = await api.find(STREAM_API_PATH).then(
      (found) => (found ? undefined : explainWithdrawal(api)),
      (error: unknown) => {
        const detail = gatewayFailure(error);
        // The next request will report any other failure, such as a refused login.
        return detail === undefined ? undefined : explainOutage(api, detail);
      },
    );
    if (!withdrawal) return { client: api };
    return { client: (await import("./port-forward.ts")).forwardedGateway(api), withdrawal };
  }

  get<Result>(path: string): Promise<Result> {
    return this.send("GET", path);
  }

  async send<Result>(method: string, path: string, body?: unknown, contentType?: string): Promise<Result> {
    try {
      return await (await this.client()).send<Result>(method, path, body, contentType);
    } catch (error) {
      // The API server names the object that is missing. If it names none, the whole kind is missing.
      const missingKind =
        error instanceof ApiError && error.code === "not-found" && !error.status?.details?.name;
      throw missingKind && path.includes(GROUP) ? new TraceError("failed", NOT_INSTALLED) : error;
    }
  }
}
