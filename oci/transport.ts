// HTTP for registries and their token services: certificates, proxies, redirects and retries. It does without fetch,
// which cannot be told to trust an intermediate certificate.
import * as http from "node:http";
import * as https from "node:https";
import { createSecureContext, getCACertificates, type SecureContext } from "node:tls";
import { isSystemError, TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";
import { retryAfterMs } from "../base/retry-after.ts";
import { backoffMs, sleep } from "../base/timing.ts";
import { trusting } from "../base/trust.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const TRANSFER_TIMEOUT_MS = 10 * 60_000;
const MAX_ATTEMPTS = 6;
const MAX_REDIRECTS = 10;
const MAX_ANSWER_BYTES = 64 * 1024;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** The statuses that go-containerregistry retries. 499 is nginx's, and 522 is Cloudflare's. */
const PASSING_STATUSES = new Set([408, 429, 499, 500, 502, 503, 504, 522]);
const PASSING_ERRORS = ["ECONNRESET", "EPIPE", "EAI_AGAIN"];

export interface Network {
  /** Certificates in PEM to trust besides Node's own. */
  certificates?: readonly string[];
  /** The environment whose HTTPS_PROXY, HTTP_PROXY and NO_PROXY apply. Without it no proxy is used. */
  proxyEnv?: NodeJS.ProcessEnv;
  /** How long one pull or push may wait in all between attempts. Without it nothing is retried. */
  maxWaitMs?: number;
  /** Tells the user of trouble that does not end the transfer. */
  warn?(message: string): void;
  /** Tests replace this, so that they need not wait. */
  sleep?(ms: number): Promise<void>;
}

export interface Call {
  method?: string;
  headers?: Record<string, string>;
  body?: Buffer;
  /** The limit for the body of a successful answer. */
  maxBytes?: number;
  /** Sent only to this origin, wherever redirects lead. */
  authorization?: { origin: string; value: string };
  /** The body holds a login, and so must not follow a redirect to another origin. */
  isSecret?: boolean;
}

export interface Answer {
  /** Where the answer came from, after redirects. */
  url: URL;
  status: number;
  statusText: string;
  ok: boolean;
  headers: http.IncomingHttpHeaders;
  /** Undefined if it was longer than `maxBytes`. */
  body: Buffer | undefined;
  maxBytes: number;
}

/** No answer came. The cause is Node's error. */
export class NoAnswer extends Error {
  readonly url: URL;

  constructor(url: URL, cause: unknown) {
    super(`no answer from ${url.host}`, { cause });
    this.url = url;
  }
}

let latestTrust: { certificates: string; context: SecureContext } | undefined;

/** Reading Node's own certificates blocks for tens of milliseconds, so the operator's pulls share the result. */
function contextTrusting(list: readonly string[]): SecureContext {
  const certificates = list.join("\n");
  if (latestTrust?.certificates !== certificates)
    latestTrust = { certificates, context: createSecureContext(trusting([...getCACertificates(), ...list])) };
  return latestTrust.context;
}

async function readAnswer(url: URL, response: http.IncomingMessage, maxBytes: number): Promise<Answer> {
  const { statusCode: status = 0, statusMessage: statusText = "", headers } = response;
  const head = { url, status, statusText, headers, maxBytes, ok: status >= 200 && status < 300 };
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > (head.ok ? maxBytes : MAX_ANSWER_BYTES)) return { ...head, body: undefined };
    chunks.push(chunk);
  }
  return { ...head, body: Buffer.concat(chunks) };
}

/** The connections of one pull or push. */
export class Transport {
  /** The time before which a server has asked not to be called again. */
  notBeforeMs = 0;
  readonly #network: Network;
  readonly #agents: { http: http.Agent; https: https.Agent };
  readonly #deadline = AbortSignal.timeout(TRANSFER_TIMEOUT_MS);
  #waitedMs = 0;

  constructor(network: Network) {
    this.#network = network;
    const secureContext = contextTrusting(network.certificates ?? []);
    const options = { keepAlive: true, timeout: REQUEST_TIMEOUT_MS, proxyEnv: network.proxyEnv };
    this.#agents = { http: new http.Agent(options), https: new https.Agent({ ...options, secureContext }) };
  }

  /** Tries again while the trouble is of a kind that passes. Returns the last answer, whatever its status. */
  async send(url: URL, call: Call): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      try {
        const answer = await this.#follow(url, call);
        if (!PASSING_STATUSES.has(answer.status)) return answer;
        const askedMs = retryAfterMs(answer.headers["retry-after"]) ?? 0;
        this.notBeforeMs = Math.max(this.notBeforeMs, Date.now() + askedMs);
        if (!(await this.#wait(attempt, askedMs, `${answer.url.host} answered ${answer.status}`)))
          return answer;
      } catch (error) {
        const passes = error instanceof NoAnswer && isSystemError(error.cause, ...PASSING_ERRORS);
        if (!passes || !(await this.#wait(attempt, 0, error.message))) throw error;
      }
    }
  }

  /** Returns false at once if no attempt or too little time is left. */
  async #wait(attempt: number, askedMs: number, reason: string): Promise<boolean> {
    const waitMs = Math.max(askedMs, backoffMs(attempt));
    if (attempt >= MAX_ATTEMPTS || this.#waitedMs + waitMs > (this.#network.maxWaitMs ?? 0)) return false;
    this.#waitedMs += waitMs;
    if (waitMs >= 1000) this.#network.warn?.(`${reason}; trying again in ${Math.round(waitMs / 1000)} s`);
    await (this.#network.sleep?.(waitMs) ?? sleep(waitMs));
    return true;
  }

  async #follow(first: URL, firstCall: Call): Promise<Answer> {
    let [url, call] = [first, firstCall];
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const answer = await this.#exchange(url, call);
      const { location } = answer.headers;
      if (!REDIRECTS.has(answer.status) || !location) return answer;
      url = resolveUrl(location, url);
      if (call.isSecret && url.origin !== first.origin)
        throw new TraceError(
          "forbidden",
          `${first.host} redirects the login to ${url.origin}, which may not have it`,
        );
      if (answer.status === 303 && call.body) call = { ...call, method: "GET", body: undefined };
    }
    throw new TraceError("failed", `${first.host} redirects more than ${MAX_REDIRECTS} times`);
  }

  async #exchange(url: URL, { method, headers, body, authorization, maxBytes }: Call): Promise<Answer> {
    const timeout = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
    const isTls = url.protocol === "https:";
    const options = {
      method,
      agent: isTls ? this.#agents.https : this.#agents.http,
      signal: AbortSignal.any([timeout, this.#deadline]),
      headers: {
        "user-agent": `tracegadget/${VERSION}`,
        "accept-encoding": "identity",
        ...headers,
        ...(authorization?.origin === url.origin && { authorization: authorization.value }),
      },
    };
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        (isTls ? https : http).request(url, options, resolve).on("error", reject).end(body);
      });
      return await readAnswer(url, response, maxBytes ?? MAX_ANSWER_BYTES);
    } catch (error) {
      if (this.#deadline.aborted)
        throw new NoAnswer(url, `the transfer has taken ${TRANSFER_TIMEOUT_MS / 60_000} minutes`);
      throw new NoAnswer(
        url,
        timeout.aborted ? `no full answer came in ${REQUEST_TIMEOUT_MS / 1000} s` : error,
      );
    }
  }
}

/** Resolves an address that a server gave in a header. */
export function resolveUrl(address: string, base: URL): URL {
  const url = URL.parse(address, base.href);
  if (url && ["http:", "https:"].includes(url.protocol)) return url;
  throw new TraceError("malformed", `${base.host} points to an address that is not HTTP`);
}
