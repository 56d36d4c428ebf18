// Connects as the user whom the kubeconfig and the flags describe.
import { validateHeaderValue } from "node:http";
import type { RequestOptions } from "node:https";
import { isIPv4 } from "node:net";
import { createSecureContext } from "node:tls";
import { messageOf, TraceError } from "../base/error.ts";
import type { Connection } from "./connection.ts";
import type { Credentials, Login } from "./exec-credentials.ts";
import type { ChosenContext } from "./kubeconfig.ts";
import { type ClusterEntry, inlineOrFile, type UserEntry } from "./kubeconfig-file.ts";
import { ApiError, isNotTls, UnreachableError } from "./responses.ts";
import { hostOf, type Route, transportOptions } from "./transport.ts";
import { userPatience } from "./user-feedback.ts";
import { userLogin } from "./user-login.ts";

/** Go sends a header's text as UTF-8, whereas Node sends one byte for each character. */
function headerValue(name: string, text: string): string {
  const value = Buffer.from(text).toString("latin1");
  validateHeaderValue(name, value);
  return value;
}

function impersonation(user: UserEntry): Record<string, string[]> {
  const extras = Object.entries(user["as-user-extra"] ?? {}).map(([key, values]): [string, string[]] => [
    `Impersonate-Extra-${key.replace(/[^\w!#$&'*+.^`|~-]/gu, (it) => Buffer.from(it).toString("hex").replace(/../g, "%$&"))}`,
    values ?? [],
  ]);
  const all: [string, string[]][] = [
    ["Impersonate-User", user.as ? [user.as] : []],
    ["Impersonate-Uid", user["as-uid"] ? [user["as-uid"]] : []],
    ["Impersonate-Group", user["as-groups"] ?? []],
    ...extras,
  ];
  const given = all.filter(([, values]) => values.length > 0);
  if (given.length > 0 && !user.as)
    throw new Error("a group, a UID or extras to act with need a user; add --as");
  return Object.fromEntries(given.map(([name, values]) => [name, values.map((it) => headerValue(name, it))]));
}

function serverUrl(server: ClusterEntry["server"]): URL {
  if (!server)
    throw new TraceError(
      "unavailable",
      "no cluster is configured; set KUBECONFIG or --kubeconfig, or use --local",
    );
  const url = URL.parse(server.includes("://") ? server : `https://${server}`);
  if (!url || !/^https?:$/.test(url.protocol))
    throw new TraceError("invalid", `the cluster's server, ${server}, is not an http or https URL`);
  return url;
}

function isLoopback(url: URL): boolean {
  const host = hostOf(url);
  return host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."));
}

class UserConnection implements Connection {
  server = "";
  readonly timeoutMs: number | undefined;
  readonly patience = userPatience;
  readonly #context: ChosenContext;
  #url: URL;
  #sendsCredentials: boolean;
  #login: Promise<Login> | undefined;
  /** The credentials that went into each request's options. */
  readonly #sent = new WeakMap<RequestOptions, Credentials>();

  constructor(context: ChosenContext, timeoutMs: number | undefined) {
    this.#context = context;
    this.timeoutMs = timeoutMs;
    this.#url = serverUrl(context.cluster.server);
    // kubectl sends no credentials without TLS. On loopback they cross no network.
    this.#sendsCredentials = this.#url.protocol === "https:" || isLoopback(this.#url);
    this.#setServer();
  }

  options = async (): Promise<RequestOptions> => {
    const { route, credentials, headers } = await this.#reading(async () => {
      const found = { route: this.#route(), credentials: await this.#credentials() };
      const { authorization, cert, key } = found.credentials;
      // This reports a damaged certificate or key now, and not as a fault of the network.
      if (cert) createSecureContext({ cert, key });
      const Authorization = authorization && { Authorization: headerValue("Authorization", authorization) };
      return { ...found, headers: { ...impersonation(this.#context.user), ...Authorization } };
    });
    const options = {
      ...(await transportOptions(route)),
      cert: credentials.cert,
      key: credentials.key,
      headers,
    };
    this.#sent.set(options, credentials);
    return options;
  };

  recover = async (error: unknown, used: RequestOptions): Promise<boolean> => {
    if (error instanceof UnreachableError) return this.#fallBackToPlain(error.cause);
    const refused = this.#sent.get(used);
    if (!(error instanceof ApiError) || error.httpStatus !== 401 || !refused) return false;
    const { authorization, cert } = await this.#reading(() => this.#credentials(refused));
    return authorization !== refused.authorization || cert !== refused.cert;
  };

  #setServer(): void {
    this.server = Object.assign(new URL(this.#url), { search: "", hash: "" }).href.replace(/\/+$/, "");
  }

  /**
   * kubectl takes a server without a scheme, as in `-s localhost:8001`, for plain HTTP without credentials. We try
   * TLS first, and do as kubectl does if the server does not speak it.
   */
  #fallBackToPlain(cause: unknown): boolean {
    const given = this.#context.cluster.server ?? "";
    if (given.includes("://") || !isNotTls(cause)) return false;
    this.#url = new URL(`http://${given}`);
    this.#sendsCredentials = false;
    this.#setServer();
    return true;
  }

  #route(): Route {
    const { cluster } = this.#context;
    const isInsecure = cluster["insecure-skip-tls-verify"] ?? false;
    const needsAuthority = this.#url.protocol === "https:" && !isInsecure;
    const ca = needsAuthority
      ? inlineOrFile(cluster["certificate-authority-data"], cluster["certificate-authority"])
      : undefined;
    if (ca && !ca.includes("CERTIFICATE-----"))
      throw new Error("the certificate-authority holds no PEM certificate");
    return {
      url: this.#url,
      ca,
      isInsecure,
      serverName: cluster["tls-server-name"] || undefined,
      proxyUrl: cluster["proxy-url"] || undefined,
      timeoutMs: this.timeoutMs,
    };
  }

  async #credentials(refused?: Credentials): Promise<Credentials> {
    if (!this.#sendsCredentials) return {};
    this.#login ??= userLogin(this.#context);
    return (await this.#login)(refused);
  }

  #reading<Result>(read: () => Promise<Result>): Promise<Result> {
    return read().catch((error: unknown) => {
      throw new TraceError("forbidden", `cannot load the kubeconfig's credentials: ${messageOf(error)}`);
    });
  }
}

export function userConnection(context: ChosenContext, timeoutMs: number | undefined): Connection {
  return new UserConnection(context, timeoutMs);
}
