import { existsSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { Agent } from "node:https";
import { isIPv6 } from "node:net";
import { TraceError } from "../base/error.ts";
import { trusting } from "../base/trust.ts";
import { KubeClient } from "./client.ts";

const ACCOUNT_FOLDER = "/var/run/secrets/kubernetes.io/serviceaccount";

export function hostAndPort(address: string, port: number | string): string {
  return `${isIPv6(address) ? `[${address}]` : address}:${port}`;
}

/** What the kubelet gives a pod so that it can reach the API server. */
export interface PodAccount {
  server: string;
  tokenFile: string;
  authorityFile: string;
  namespace: string | undefined;
}

/** Returns undefined outside a pod, and in a pod that has no token. */
export function podAccount(environment = process.env, folder = ACCOUNT_FOLDER): PodAccount | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, POD_NAMESPACE } = environment;
  if (!host || !port || !existsSync(`${folder}/token`)) return undefined;
  const mounted = existsSync(`${folder}/namespace`) ? readFileSync(`${folder}/namespace`, "utf8").trim() : "";
  return {
    server: `https://${hostAndPort(host, port)}`,
    tokenFile: `${folder}/token`,
    authorityFile: `${folder}/ca.crt`,
    namespace: POD_NAMESPACE || mounted || undefined,
  };
}

/** Connects as the pod's own service account, over kept-alive connections. */
export function inClusterClient(account = podAccount()): KubeClient {
  if (!account)
    throw new TraceError(
      "invalid",
      `this program runs in a pod, with KUBERNETES_SERVICE_HOST and _PORT set and a token in ${ACCOUNT_FOLDER}`,
    );
  const agent = new Agent({ keepAlive: true });
  return new KubeClient({
    server: account.server,
    async options() {
      // The kubelet replaces the token from time to time, and the bundle when the cluster's CA is rotated.
      const [token, ca] = await Promise.all([
        readFile(account.tokenFile, "utf8"),
        readFile(account.authorityFile, "utf8"),
      ]);
      return { agent, ...trusting(ca), headers: { Authorization: `Bearer ${token.trim()}` } };
    },
  });
}
