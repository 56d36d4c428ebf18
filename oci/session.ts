// HTTP to one registry, with its basic or bearer token authentication.
import { isSystemError, messageOf, TraceError } from "../base/error.ts";
import type { Login } from "./credentials.ts";
import type { Reference } from "./reference.ts";

const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 64 * 1024;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])(?::\d+)?$/;

export interface Access {
  /** Called only if the registry asks for authentication. */
  login(): Login | undefined;
  /** Falls back to HTTP if the registry speaks no TLS, as is always done on loopback. */
  plainHttp: boolean;
  /** Text for error messages, which tells the user how to supply a login and how to allow plain HTTP. */
  advice: { login: string; plainHttp: string };
}

interface Call {
  method?: string;
  headers?: Record<string, string>;
  body?: Buffer;
}

export function isLoopback(registry: string): boolean {
  return LOOPBACK.test(registry);
}

function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause ? error.cause : error;
}

/** OpenSSL fails with one of these codes when it takes a plain HTTP answer for a TLS record. */
function speaksNoTls(error: unknown): boolean {
  return isSystemError(causeOf(error), "ERR_SSL_WRONG_VERSION_NUMBER", "ERR_SSL_PACKET_LENGTH_TOO_LONG");
}

/** Reads a response's body. Returns undefined if it is longer than `maxBytes`. */
async function readBounded(response: Response, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

async function readJson<Answer>(response: Response): Promise<Partial<Answer>> {
  try {
    return (JSON.parse(String(await readBounded(response, MAX_ANSWER_BYTES))) as Answer | null) ?? {};
  } catch {
    return {};
  }
}

export class Session {
  readonly #registry: string;
  readonly #scope: string;
  readonly #access: Access;
  #base: URL;
  #authorization: string | undefined;

  constructor({ registry, repository }: Reference, access: Access, actions: "pull" | "pull,push") {
    this.#registry = registry;
    this.#scope = `repository:${repository}:${actions}`;
    this.#access = access;
    this.#base = new URL(
      `https://${registry === "docker.io" ? "registry-1.docker.io" : registry}/v2/${repository}/`,
    );
  }

  /** `path` is relative to the repository. Throws unless the answer is a success or "not found". */
  async send(path: string, call: Call = {}): Promise<Response> {
    let response = await this.#attempt(path, call);
    const challenge = response.status === 401 && response.headers.get("www-authenticate");
    if (challenge) {
      await response.body?.cancel();
      this.#authorization = await this.#answer(challenge);
      response = await this.#attempt(path, call);
    }
    if (response.ok || (response.status === 404 && !call.body)) return response;
    throw await this.#refusal(response);
  }

  async body(response: Response, maxBytes: number): Promise<Buffer> {
    const bytes = await readBounded(response, maxBytes).catch((error: unknown) => {
      throw this.#unreachable(error);
    });
    if (!bytes)
      throw new TraceError("malformed", `it is too large: a part exceeds its limit of ${maxBytes} bytes`);
    return bytes;
  }

  async #attempt(path: string, call: Call): Promise<Response> {
    const url = new URL(path, this.#base);
    // An upload URL may point to another host, which must not receive the login. fetch does the same for
    // redirects.
    const authorization = url.origin === this.#base.origin ? this.#authorization : undefined;
    try {
      return await fetch(url, {
        ...call,
        headers: { ...call.headers, ...(authorization && { authorization }) },
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
    } catch (error) {
      const mayFallBack = this.#access.plainHttp || isLoopback(this.#registry);
      if (!speaksNoTls(error) || !mayFallBack || this.#base.protocol === "http:")
        throw this.#unreachable(error);
      this.#base = new URL(this.#base.href.replace("https:", "http:"));
      return this.#attempt(path, call);
    }
  }

  async #answer(challenge: string): Promise<string | undefined> {
    const login = this.#access.login();
    const basic = login && `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`;
    if (!/^bearer /i.test(challenge)) return basic;
    const { realm = "", service } = Object.fromEntries(
      challenge.matchAll(/(\w+)="([^"]*)"/g).map(([, name = "", value = ""]) => [name.toLowerCase(), value]),
    );
    const url = URL.parse(realm);
    if (!url || !["https:", this.#base.protocol].includes(url.protocol))
      throw new TraceError("forbidden", `${this.#registry} names a token service that does not use HTTPS`);
    if (service) url.searchParams.set("service", service);
    url.searchParams.set("scope", this.#scope);
    const response = await fetch(url, {
      headers: basic ? { authorization: basic } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error: unknown) => {
      throw this.#unreachable(error);
    });
    if (!response.ok) throw await this.#refusal(response);
    const answer = await readJson<{ token: string; access_token: string }>(response);
    const token = answer.token ?? answer.access_token;
    // Check the token's characters here, because fetch's error for an invalid header would quote the token.
    return typeof token === "string" && /^[!-~]+$/.test(token) ? `Bearer ${token}` : undefined;
  }

  async #refusal(response: Response): Promise<TraceError> {
    const { status } = response;
    const { errors } = await readJson<{ errors: { message?: string }[] }>(response);
    const explanation = `${status} ${String(errors?.[0]?.message ?? response.statusText).slice(0, 200)}`;
    if (status === 401 || status === 403)
      return new TraceError(
        "forbidden",
        `${this.#registry} denied access (${explanation}); ${this.#access.advice.login}`,
      );
    return new TraceError(
      status === 429 || status >= 500 ? "unavailable" : "failed",
      `${this.#registry} answered ${explanation}`,
    );
  }

  #unreachable(error: unknown): TraceError {
    return speaksNoTls(error)
      ? new TraceError("failed", `${this.#registry} does not speak HTTPS; ${this.#access.advice.plainHttp}`)
      : new TraceError("unavailable", `cannot reach ${this.#registry}: ${messageOf(causeOf(error))}`);
  }
}
