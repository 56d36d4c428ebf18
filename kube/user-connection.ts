// Connects as the user. client-node supplies TLS and proxies; it is slow to load, so import this only when needed.
import { readFile } from "node:fs/promises";
import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { messageOf, TraceError } from "../base/error.ts";
import type { Connection } from "./client.ts";
import { type Credentials, execCredentials } from "./exec-credentials.ts";
import type { ChosenContext, ClusterEntry, UserEntry } from "./kubeconfig.ts";
import { proxyFor } from "./proxy-settings.ts";

async function requestOptions(cluster: ClusterEntry, user: UserEntry): Promise<RequestOptions> {
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      clusters: [{ name: "chosen", cluster }],
      users: [{ name: "chosen", user }],
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      "current-context": "chosen",
    }),
  );
  const options: RequestOptions = {};
  await config.applyToHTTPSOptions(options);
  const headers = {
    ...(user["as-groups"] && { "Impersonate-Group": user["as-groups"] }),
    ...(user["as-uid"] && { "Impersonate-Uid": user["as-uid"] }),
  };
  return { ...options, headers: Object.assign(headers, options.headers) };
}

function withCredentials(
  user: UserEntry,
  { token, clientCertificateData, clientKeyData }: Credentials,
): UserEntry {
  const base64 = (text = ""): string => Buffer.from(text).toString("base64");
  return {
    ...user,
    exec: undefined,
    ...(token && { token }),
    ...(clientKeyData && {
      "client-certificate-data": base64(clientCertificateData),
      "client-key-data": base64(clientKeyData),
    }),
  };
}

export function userConnection(
  { cluster: given, user }: ChosenContext,
  timeoutMs: number | undefined,
): Connection {
  const { server } = given;
  if (!server) {
    throw new TraceError(
      "unavailable",
      "no cluster is configured; set KUBECONFIG or --kubeconfig, or use --local",
    );
  }
  if (!URL.canParse(server)) throw new TraceError("invalid", `the cluster's server, ${server}, is not a URL`);
  const cluster = {
    ...given,
    "proxy-url": given["proxy-url"] ?? proxyFor(server, process.env),
    ...(server.startsWith("http:") && { "insecure-skip-tls-verify": true }),
  };
  const fromPlugin = user.exec && execCredentials(user.exec, given);
  return {
    server: server.replace(/\/+$/, ""),
    timeoutMs,
    async options() {
      try {
        const token = user.tokenFile && (await readFile(user.tokenFile, "utf8")).trim();
        return await requestOptions(
          cluster,
          withCredentials(user, token ? { token } : ((await fromPlugin?.()) ?? {})),
        );
      } catch (error) {
        throw new TraceError("forbidden", `cannot load the kubeconfig's credentials: ${messageOf(error)}`);
      }
    },
  };
}
