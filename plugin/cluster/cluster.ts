import { hasCode, TraceError } from "../../base/error.ts";
import { GROUP, STREAM_API_PATH } from "../../crds/names.ts";
import { KubeClient } from "../../kube/client.ts";
import { type ChosenContext, type ConnectionFlags, chooseContext } from "../../kube/kubeconfig.ts";
import { durationFlagMs } from "../cli/flags.ts";

export const NOT_INSTALLED =
  "tracegadget is not installed in this cluster; install it with: " +
  "helm install tracegadget charts/tracegadget -n tracegadget --create-namespace";

/** The cluster that the flags and kubeconfig point at. Connects on first use. */
export class Cluster {
  readonly namespace: string;
  readonly #context: ChosenContext;
  readonly #timeoutMs: number | undefined;
  #client: Promise<KubeClient> | undefined;

  constructor(flags: ConnectionFlags) {
    // As in kubectl, a bare number is seconds.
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

  /** The way to the gateway's paths: through the API server, or if it is not registered there, a port-forward. */
  async gateway(): Promise<KubeClient> {
    const api = await this.client();
    try {
      await api.get(STREAM_API_PATH);
    } catch (error) {
      if (hasCode(error, "not-found")) return (await import("./port-forward.ts")).forwardedGateway(api);
    }
    return api;
  }

  get<Result>(path: string): Promise<Result> {
    return this.send("GET", path);
  }

  async send<Result>(method: string, path: string, body?: unknown, contentType?: string): Promise<Result> {
    try {
      return await (await this.client()).send<Result>(method, path, body, contentType);
    } catch (error) {
      // A missing object is named in the answer; a missing kind is not.
      const missingKind = hasCode(error, "not-found") && path.includes(GROUP) && !error.message.includes('"');
      throw missingKind ? new TraceError("failed", NOT_INSTALLED) : error;
    }
  }
}
