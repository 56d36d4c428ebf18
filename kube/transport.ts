// The TLS and proxy settings of a user's request, by client-go's rules.
import { once } from "node:events";
import { type IncomingMessage, Agent as PlainAgent, request as plainRequest } from "node:http";
import { Agent, type RequestOptions, request } from "node:https";
import { isIP, type Socket } from "node:net";
import { type ConnectionOptions, checkServerIdentity, connect, getCACertificates } from "node:tls";
import { messageOf, TraceError } from "../base/error.ts";
import { trusting } from "../base/trust.ts";
import { DEFAULT_TIMEOUT_MS } from "./connection.ts";
import { proxyFor } from "./proxy-settings.ts";

export interface Route {
  url: URL;
  /** The certificates to trust. Without them, the machine's own are trusted. */
  ca?: Buffer;
  serverName?: string;
  isInsecure?: boolean;
  /** Without it, HTTPS_PROXY, HTTP_PROXY and NO_PROXY decide. */
  proxyUrl?: string;
  timeoutMs?: number;
}

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

/** Node by itself ignores the system's store, where a company's own CA is installed. */
function machineAuthorities(): string[] {
  return [...new Set([...getCACertificates("default"), ...getCACertificates("system")])];
}

function verifying(name: string, ca: string[] | Buffer, isInsecure = false): ConnectionOptions {
  return {
    ...trusting(ca),
    rejectUnauthorized: !isInsecure,
    // TLS cannot send an address as the server's name, but a certificate can still be checked against one.
    servername: isIP(name) ? "" : name,
    checkServerIdentity: (_host, certificate) => checkServerIdentity(name, certificate),
  };
}

async function tunnel(proxy: URL, { url, ca, isInsecure, timeoutMs }: Route): Promise<Socket> {
  const target = `${url.hostname}:${url.port || (url.protocol === "http:" ? 80 : 443)}`;
  const login = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString("base64");
  const isSecure = proxy.protocol === "https:";
  const call = (isSecure ? request : plainRequest)({
    // kubectl checks a proxy's certificate against the cluster's bundle.
    ...(isSecure && verifying(hostOf(proxy), [...machineAuthorities(), String(ca ?? "")], isInsecure)),
    host: hostOf(proxy),
    port: proxy.port,
    method: "CONNECT",
    path: target,
    headers: { Host: target, ...(proxy.username && { "Proxy-Authorization": `Basic ${login}` }) },
    agent: false,
    timeout: timeoutMs ?? DEFAULT_TIMEOUT_MS,
  });
  call.on("timeout", () => call.destroy(new Error("no answer in time"))).end();
  const [{ statusCode, statusMessage }, socket] = (await once(call, "connect").catch((error: unknown) => {
    throw new Error(`the proxy ${proxy.host}: ${messageOf(error)}`);
  })) as [IncomingMessage, Socket];
  if (statusCode === 200) return socket.setTimeout(0);
  socket.destroy();
  throw new Error(`the proxy ${proxy.host} answered ${statusCode} ${statusMessage}`);
}

async function agentFor(route: Route): Promise<RequestOptions["agent"]> {
  const isPlain = route.url.protocol === "http:";
  const agent = isPlain ? new PlainAgent() : new Agent();
  const setting = route.proxyUrl ?? proxyFor(route.url.href, process.env);
  if (!setting) return agent;
  const proxy = URL.parse(setting);
  if (/^socks(4a?|5h?)?:$/.test(proxy?.protocol ?? ""))
    return (await import("./client-node.ts")).socksAgent(setting);
  // The setting is not quoted, because it may hold a password.
  if (!proxy || !/^https?:$/.test(proxy.protocol))
    throw new TraceError(
      "invalid",
      "the proxy must be a URL that starts with http://, https:// or socks5://",
    );
  const createConnection = (
    options: ConnectionOptions,
    done: (error: unknown, socket?: Socket) => void,
  ): void =>
    void tunnel(proxy, route)
      .then((socket) => (isPlain ? socket : connect({ ...options, socket })))
      .then((socket) => done(null, socket), done);
  return Object.assign(agent, { createConnection });
}

/**
 * Each request gets a connection of its own. So a new client certificate takes effect at once, and no request
 * goes into a connection that died while a laptop slept.
 */
export async function transportOptions(route: Route): Promise<RequestOptions> {
  const { url, ca, serverName = hostOf(url), isInsecure } = route;
  const agent = await agentFor(route);
  if (url.protocol === "http:") return { agent };
  return { agent, ...verifying(serverName, isInsecure ? [] : (ca ?? machineAuthorities()), isInsecure) };
}
