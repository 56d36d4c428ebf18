// The two things that client-node does for us. It is slow to load, so import this only when it is needed.
import type { Agent, OutgoingHttpHeaders } from "node:http";
import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import type { Login } from "./exec-credentials.ts";
import type { ClusterEntry, UserEntry } from "./kubeconfig-file.ts";

function optionsSource(cluster: ClusterEntry, user: UserEntry): () => Promise<RequestOptions> {
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      clusters: [{ name: "chosen", cluster: { server: "https://unused.invalid", ...cluster } }],
      users: [{ name: "chosen", user }],
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      "current-context": "chosen",
    }),
  );
  return async () => {
    const options: RequestOptions = {};
    await config.applyToHTTPSOptions(options);
    return options;
  };
}

export async function socksAgent(proxyUrl: string): Promise<Agent> {
  // Go lets the proxy look up the server's name. The library does that only for "socks5h".
  const { agent } = await optionsSource({ "proxy-url": proxyUrl.replace(/^socks5:/i, "socks5h:") }, {})();
  // An agent's own TLS options, even undefined ones, would replace those of the request.
  return Object.assign(agent as Agent, { options: {} });
}

/** Logs in with the `gcp` or `azure` provider, which kubectl had until 1.26. */
export function retiredProviderLogin(provider: NonNullable<UserEntry["auth-provider"]>): Login {
  const options = optionsSource({}, { "auth-provider": { ...provider, config: provider.config ?? {} } });
  return async () => {
    const authorization = ((await options()).headers as OutgoingHttpHeaders | undefined)?.Authorization;
    if (typeof authorization === "string") return { authorization };
    throw new Error(`the auth-provider ${provider.name} is unknown; use a credential plugin (exec) instead`);
  };
}
