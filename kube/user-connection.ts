// Connects as the user. client-node supplies TLS, proxies and credential plugins; it is slow to
// load, so import this only when needed.
import { readFile } from "node:fs/promises";
import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { messageOf, TraceError } from "../base/error.ts";
import type { Connection } from "./client.ts";
import type { ChosenContext } from "./kubeconfig.ts";

export function userConnection({ cluster, user }: ChosenContext, timeoutMs: number | undefined): Connection {
  if (!cluster.server) {
    throw new TraceError(
      "unavailable",
      "no cluster is configured; set KUBECONFIG or --kubeconfig, or use --local",
    );
  }
  const config = new KubeConfig();
  const plainHttp = cluster.server.startsWith("http:") && { "insecure-skip-tls-verify": true };
  config.loadFromString(
    JSON.stringify({
      clusters: [{ name: "chosen", cluster: { ...cluster, ...plainHttp } }],
      users: [{ name: "chosen", user }],
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      "current-context": "chosen",
    }),
  );
  return {
    server: cluster.server.replace(/\/+$/, ""),
    timeoutMs,
    async options() {
      const options: RequestOptions = {};
      try {
        await config.applyToHTTPSOptions(options);
        const token = user.tokenFile && (await readFile(user.tokenFile, "utf8")).trim();
        const headers = {
          ...(token && { Authorization: `Bearer ${token}` }),
          ...(user["as-groups"] && { "Impersonate-Group": user["as-groups"] }),
          ...(user["as-uid"] && { "Impersonate-Uid": user["as-uid"] }),
        };
        return { ...options, headers: Object.assign(headers, options.headers) };
      } catch (error) {
        throw new TraceError("forbidden", `cannot load the kubeconfig's credentials: ${messageOf(error)}`);
      }
    },
  };
}
