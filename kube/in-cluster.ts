import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { Agent } from "node:https";
import { isIPv6 } from "node:net";
import { setting } from "../base/service.ts";
import { KubeClient } from "./client.ts";

const ACCOUNT_FOLDER = "/var/run/secrets/kubernetes.io/serviceaccount";

export function hostAndPort(address: string, port: number | string): string {
  return `${isIPv6(address) ? `[${address}]` : address}:${port}`;
}

/** Connects as the pod's own service account. */
export function inClusterClient(): KubeClient {
  const agent = new Agent({ keepAlive: true, ca: readFileSync(`${ACCOUNT_FOLDER}/ca.crt`) });
  return new KubeClient({
    server: `https://${hostAndPort(setting("KUBERNETES_SERVICE_HOST"), setting("KUBERNETES_SERVICE_PORT"))}`,
    async options() {
      // The kubelet replaces the token from time to time.
      const token = await readFile(`${ACCOUNT_FOLDER}/token`, "utf8");
      return { agent, headers: { Authorization: `Bearer ${token.trim()}` } };
    },
  });
}
