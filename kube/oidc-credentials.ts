// The kubeconfig's `oidc` auth-provider, after client-go's plugin/pkg/client/auth/oidc/oidc.go. It never logs a
// person in. It only trades a refresh token for a new ID token (RFC 6749, section 6).
import { once } from "node:events";
import { type IncomingMessage, request as plainRequest } from "node:http";
import { request } from "node:https";
import { messageOf } from "../base/error.ts";
import { Serial } from "../base/serial.ts";
import { USER_AGENT } from "./client.ts";
import { DEFAULT_TIMEOUT_MS } from "./connection.ts";
import type { Login } from "./exec-credentials.ts";
import type { EntrySource } from "./kubeconfig.ts";
import { inlineOrFile } from "./kubeconfig-file.ts";
import { bytesAtMost } from "./responses.ts";
import { type ProviderConfig, savedTokens, saveTokens, type Tokens } from "./saved-tokens.ts";
import { transportOptions } from "./transport.ts";
import { loginWarnings } from "./user-feedback.ts";

/** A token counts as expired this much early, so that it does not expire on its way. */
const EXPIRY_MARGIN_MS = 10_000;
const MAX_ANSWER_BYTES = 1024 * 1024;
const MAX_REDIRECTS = 10;

interface Answer {
  isSuccess: boolean;
  /** The status and the provider's own explanation. */
  summary: string;
  members: Record<string, unknown>;
}

function isFresh(idToken: string | null | undefined): boolean {
  try {
    const claims = Buffer.from(idToken?.split(".")[1] ?? "", "base64url").toString();
    return 1000 * Number((JSON.parse(claims) as { exp?: unknown }).exp) > Date.now() + EXPIRY_MARGIN_MS;
  } catch {
    return false;
  }
}

/** Most providers answer in JSON, and a few with a form. */
function membersOf(body: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(body) as object) };
  } catch {
    return Object.fromEntries(new URLSearchParams(body));
  }
}

async function send(
  config: ProviderConfig,
  url: URL,
  form?: object,
  headers?: object,
): Promise<IncomingMessage> {
  const ca = inlineOrFile(config["idp-certificate-authority-data"], config["idp-certificate-authority"]);
  const call = (url.protocol === "http:" ? plainRequest : request)(url, {
    ...(await transportOptions({ url, ca })),
    method: form ? "POST" : "GET",
    headers: {
      "User-Agent": USER_AGENT,
      ...(form && { "Content-Type": "application/x-www-form-urlencoded" }),
      ...headers,
    },
    signal: AbortSignal.timeout(DEFAULT_TIMEOUT_MS),
  });
  // An error after the answer has begun also reaches whoever reads that answer.
  call.on("error", () => undefined).end(form && new URLSearchParams({ ...form }).toString());
  return ((await once(call, "response")) as [IncomingMessage])[0];
}

async function answerIn(response: IncomingMessage): Promise<Answer> {
  const members = membersOf(String((await bytesAtMost(response, MAX_ANSWER_BYTES)) ?? ""));
  const { statusCode = 0 } = response;
  const words = [members.error, members.error_description].filter((it) => typeof it === "string");
  return {
    isSuccess: statusCode < 300 && !members.error,
    summary: [`HTTP ${statusCode}`, ...words].join(": ").slice(0, 300),
    members,
  };
}

async function tokenEndpoint(config: ProviderConfig, issuer: string): Promise<URL> {
  let url = new URL(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  for (let redirects = 0; ; redirects++) {
    const response = await send(config, url);
    const { summary, members } = await answerIn(response);
    const { statusCode = 0, headers } = response;
    if (typeof members.token_endpoint === "string") return new URL(members.token_endpoint);
    if (Math.floor(statusCode / 100) !== 3 || !headers.location || redirects >= MAX_REDIRECTS)
      throw new Error(`its discovery document names no token_endpoint (${summary})`);
    url = new URL(headers.location, url);
  }
}

async function refresh(config: ProviderConfig, issuer: string, refreshToken: string): Promise<Tokens> {
  const url = await tokenEndpoint(config, issuer);
  const [id, secret] = [config["client-id"] ?? "", config["client-secret"] ?? ""];
  const grant = { grant_type: "refresh_token", refresh_token: refreshToken };
  // Providers differ in where they want the client's name. Go's oauth2 tries a header first, and then the form.
  const formEncoded = (value: string): string =>
    new URLSearchParams({ value }).toString().slice("value=".length);
  const Authorization = `Basic ${btoa(`${formEncoded(id)}:${formEncoded(secret)}`)}`;
  let answer = await answerIn(await send(config, url, grant, { Authorization }));
  if (!answer.isSuccess)
    answer = await answerIn(
      await send(config, url, { ...grant, client_id: id, ...(secret && { client_secret: secret }) }),
    );
  if (!answer.isSuccess) throw new Error(`${answer.summary}; log in again`);
  const { id_token: idToken, refresh_token: next } = answer.members;
  if (typeof idToken !== "string" || !idToken)
    throw new Error("its answer has no id_token; log in again, with the scope openid");
  return { "id-token": idToken, "refresh-token": typeof next === "string" && next ? next : refreshToken };
}

async function renew(config: ProviderConfig, source: EntrySource | undefined): Promise<Tokens> {
  const { "idp-issuer-url": issuer, "refresh-token": refreshToken } = config;
  if (!issuer || !refreshToken || !config["client-id"])
    throw new Error(
      "the oidc id-token has expired, and a new one needs refresh-token, idp-issuer-url and client-id; log in again",
    );
  const tokens = await refresh(config, issuer, refreshToken).catch((error: unknown) => {
    throw new Error(`${issuer} did not refresh the oidc id-token: ${messageOf(error)}`);
  });
  if (source)
    await saveTokens(source, tokens).catch((error: unknown) =>
      loginWarnings.emit(
        `Could not save the refreshed oidc tokens, so the next command may need a new login: ${messageOf(error)}`,
      ),
    );
  return tokens;
}

export function oidcLogin(given: ProviderConfig, source: EntrySource | undefined): Login {
  const turns = new Serial();
  let config = given;
  let inFile = given["id-token"];
  return (refused) =>
    turns.run(async () => {
      // During a long trace kubectl may have refreshed the tokens, and a refresh token is often good only once.
      const saved = source && (refused || !isFresh(config["id-token"])) ? savedTokens(source) : undefined;
      if (saved && saved["id-token"] !== inFile) {
        config = { ...config, ...saved };
        inFile = saved["id-token"];
      }
      if (!isFresh(config["id-token"])) config = { ...config, ...(await renew(config, source)) };
      return { authorization: `Bearer ${config["id-token"]}` };
    });
}
