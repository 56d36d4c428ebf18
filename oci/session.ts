// Calls to one repository of a registry, with basic or bearer token authentication. The token exchange follows
// https://distribution.github.io/distribution/spec/auth/ and go-containerregistry's bearer.go.
import * as z from "zod";
import { hasCode, messageOf, TraceError } from "../base/error.ts";
import { parseJsonAs } from "./content.ts";
import type { Login } from "./credentials.ts";
import { parseChallenges } from "./headers.ts";
import { isDockerHub, type Reference } from "./reference.ts";
import { type Answer, type Call, type Network, NoAnswer, Transport } from "./transport.ts";

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])(?::\d+)?$/;

export interface Access extends Network {
  /** The logins to try, in order. Called once, and only if the registry asks for authentication. */
  logins(): Login[];
  /** Falls back to HTTP if the registry speaks no TLS, as is always done on loopback. */
  plainHttp: boolean;
  /** Text for error messages, which tells the user how to supply a login, allow plain HTTP and trust a CA. */
  advice: { login: string; plainHttp: string; certificate: string };
}

type Challenge = ReadonlyMap<string, string>;

const tokenAnswer = z.object({ token: z.string().nullish(), access_token: z.string().nullish() });
/** A registry's errors, or OAuth's. */
const errorAnswer = z.object({
  errors: z.array(z.object({ message: z.string().optional() })).optional(),
  error: z.string().optional(),
});

export function isLoopback(registry: string): boolean {
  return LOOPBACK.test(registry);
}

/** OpenSSL says one of these when it takes a plain HTTP answer for a TLS record. */
function speaksNoTls({ cause }: NoAnswer): boolean {
  return /wrong version number|packet length too long/.test(messageOf(cause));
}

function isDenial({ status }: Answer): boolean {
  return status === 401 || status === 403;
}

function basic({ username, password, identityToken }: Login): string | undefined {
  const secret = password ?? identityToken;
  return secret && `Basic ${Buffer.from(`${username ?? "<token>"}:${secret}`).toString("base64")}`;
}

export class Session {
  readonly #registry: string;
  readonly #resource: string;
  readonly #actions: string;
  readonly #access: Access;
  readonly #transport: Transport;
  #base: URL;
  #logins: Login[] | undefined;
  /** The registry's latest Bearer challenge, "basic" for any other, and undefined before the first. */
  #challenge: Challenge | "basic" | undefined;
  #authorization: string | undefined;

  constructor({ registry, repository }: Reference, access: Access, actions: "pull" | "pull,push") {
    const onHub = isDockerHub(registry);
    const name = onHub && !repository.includes("/") ? `library/${repository}` : repository;
    this.#registry = registry;
    this.#resource = `repository:${name}:`;
    this.#actions = actions;
    this.#access = access;
    this.#transport = new Transport(access);
    this.#base = new URL(`https://${onHub ? "registry-1.docker.io" : registry}/v2/${name}/`);
  }

  get notBeforeMs(): number {
    return this.#transport.notBeforeMs;
  }

  /** `path` is relative to the repository. Logs in if asked to, and throws if no login is let in. */
  async send(path: string, call: Call = {}): Promise<Answer> {
    const answer = await this.#attempt(path, call, this.#authorization);
    // A redirect, an upload or a next page may lead to another host. Its challenge could name any token service.
    if (!isDenial(answer) || answer.url.origin !== this.#base.origin) return answer;
    const header = answer.headers["www-authenticate"];
    if (header) this.#challenge = parseChallenges(header).get("bearer") ?? "basic";
    return this.#challenge ? this.#tryLogins(this.#challenge, path, call, answer) : answer;
  }

  /** Throws unless the answer is a success. */
  bodyOf(answer: Answer): Buffer {
    if (!answer.ok) throw this.#refusal(answer);
    if (answer.body) return answer.body;
    throw new TraceError(
      "malformed",
      `it is too large: a part exceeds its limit of ${answer.maxBytes} bytes`,
    );
  }

  /** The error for an answer that the caller cannot use. */
  #refusal(answer: Answer, isDenied = isDenial(answer)): TraceError {
    const { url, status, statusText, headers, body } = answer;
    const said = parseJsonAs(errorAnswer, body);
    const explanation = `${status} ${(said?.errors?.[0]?.message ?? said?.error ?? statusText).slice(0, 200)}`;
    const server = this.#nameOf(url);
    if (isDenied)
      return new TraceError(
        "forbidden",
        `${server} denied access (${explanation}); ${this.#access.advice.login}`,
      );
    const asked = headers["retry-after"]?.slice(0, 40);
    const wait = asked ? `, and asks to wait ${/^\d+$/.test(asked) ? `${asked} s` : `until ${asked}`}` : "";
    const isOutage = [408, 429, 499].includes(status) || status >= 500;
    return new TraceError(isOutage ? "unavailable" : "failed", `${server} answered ${explanation}${wait}`);
  }

  /** Tries each login as the kubelet does, and then none, since a stale login must not hide a public package. */
  async #tryLogins(
    challenge: Challenge | "basic",
    path: string,
    call: Call,
    denial: Answer,
  ): Promise<Answer> {
    this.#logins ??= this.#access.logins();
    const anonymous: Login = {};
    const mayBePublic = challenge !== "basic" && (this.#actions === "pull" || this.#logins.length === 0);
    let firstRefusal: TraceError | undefined;
    for (const login of mayBePublic ? [...this.#logins, anonymous] : this.#logins) {
      try {
        const authorization = await this.#authorize(challenge, login);
        const answer = await this.#attempt(path, call, authorization);
        // Some registries tell a stranger "not found", which must not take the place of the denial.
        if (isDenial(answer) || (firstRefusal && login === anonymous && answer.status === 404))
          throw this.#refusal(answer, true);
        if (firstRefusal && login === anonymous && answer.ok)
          this.#access.warn?.(`${this.#registry} refused the saved login; going on without one`);
        this.#authorization = authorization;
        return answer;
      } catch (error) {
        if (!hasCode(error, "forbidden")) throw error;
        firstRefusal ??= error;
      }
    }
    throw firstRefusal ?? this.#refusal(denial);
  }

  async #attempt(path: string, call: Call, value: string | undefined): Promise<Answer> {
    const authorization = value === undefined ? undefined : { origin: this.#base.origin, value };
    try {
      return await this.#transport.send(new URL(path, this.#base), { ...call, authorization });
    } catch (error) {
      const mayFallBack = this.#access.plainHttp || isLoopback(this.#registry);
      const isPlain =
        error instanceof NoAnswer && error.url.origin === this.#base.origin && speaksNoTls(error);
      if (!isPlain || !mayFallBack) throw this.#explain(error);
      this.#base = new URL(this.#base.href.replace("https:", "http:"));
      return this.#attempt(path, call, value);
    }
  }

  async #authorize(challenge: Challenge | "basic", login: Login): Promise<string | undefined> {
    const token =
      login.registryToken ?? (challenge === "basic" ? undefined : await this.#fetchToken(challenge, login));
    if (token === undefined) return basic(login);
    if (/^[!-~]+$/.test(token)) return `Bearer ${token}`;
    throw new TraceError(
      "failed",
      `the token for ${this.#registry} is empty, or is no text that HTTP allows`,
    );
  }

  async #fetchToken(challenge: Challenge, login: Login): Promise<string> {
    const realm = URL.parse(challenge.get("realm") ?? "");
    if (!realm || !["https:", this.#base.protocol].includes(realm.protocol))
      throw new TraceError("forbidden", `${this.#registry} names a token service that does not use HTTPS`);
    // Behind a proxy or a mirror, the registry may know the repository by another name.
    const asked = challenge.get("scope")?.split(" ") ?? [];
    const scopes = [
      ...asked.filter((it) => it && !it.startsWith(this.#resource)),
      this.#resource + this.#actions,
    ];
    const service = challenge.get("service");
    const send = (url: URL, call: Call): Promise<Answer> =>
      this.#transport.send(url, call).catch((error: unknown) => {
        throw this.#explain(error);
      });
    let answer: Answer | undefined;
    if (login.identityToken) {
      const form = new URLSearchParams({
        grant_type: "refresh_token",
        refresh_token: login.identityToken,
        client_id: "tracegadget",
        scope: scopes.join(" "),
        ...(service && { service }),
      });
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      answer = await send(realm, {
        method: "POST",
        headers,
        body: Buffer.from(form.toString()),
        isSecret: true,
      });
      // OAuth refuses an expired token with 400.
      if (answer.status === 400) throw this.#refusal(answer, true);
    }
    // A token service that lacks OAuth answers the POST with one of these.
    if (!answer || answer.status === 404 || answer.status === 405) {
      if (service) realm.searchParams.set("service", service);
      realm.searchParams.delete("scope");
      for (const scope of scopes) realm.searchParams.append("scope", scope);
      const value = basic(login);
      answer = await send(realm, value ? { authorization: { origin: realm.origin, value } } : {});
    }
    const granted = parseJsonAs(tokenAnswer, this.bodyOf(answer));
    return granted?.token || granted?.access_token || "";
  }

  #nameOf({ host }: URL): string {
    return host === this.#base.host ? this.#registry : `${host} (for ${this.#registry})`;
  }

  #explain(error: unknown): unknown {
    if (!(error instanceof NoAnswer)) return error;
    const { advice } = this.#access;
    const [server, reason] = [this.#nameOf(error.url), messageOf(error.cause)];
    if (speaksNoTls(error))
      return new TraceError("failed", `${server} does not speak HTTPS; ${advice.plainHttp}`);
    // Node adds advice about its own flags after a semicolon.
    const [untrusted] = /^(?:self.signed|unable to (?:get|verify))[^;]*/.exec(reason) ?? [];
    const explanation = untrusted ? `${untrusted}; ${advice.certificate}` : reason;
    return new TraceError("unavailable", `cannot reach ${server}: ${explanation}`);
  }
}
