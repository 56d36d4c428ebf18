// Reads a server's answers, and names the ways in which a request can fail.
import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { type ErrorCode, messageOf, TraceError } from "../base/error.ts";
import { retryAfterMs } from "../base/retry-after.ts";

const MAX_ERROR_BYTES = 4 * 1024 * 1024;
/** One wrong header must not stop a watch or a stream for hours. */
const MAX_PAUSE_MS = 60_000;

const CODES: Record<number, ErrorCode> = {
  400: "invalid",
  401: "forbidden",
  403: "forbidden",
  404: "not-found",
  409: "conflict",
  410: "expired",
  422: "invalid",
  429: "unavailable",
};

/** The members that we read of the Status object with which Kubernetes describes a failure. */
export interface Status {
  message?: string;
  reason?: string;
  /** `name` is set when the failure concerns one object, and not a whole kind or path. */
  details?: { name?: string; retryAfterSeconds?: number };
}

export function isTimeout(cause: unknown): boolean {
  return cause instanceof Error && /^(Abort|Timeout)Error$/.test(cause.name);
}

/** A server answered with an HTTP error. */
export class ApiError extends TraceError {
  /** Undefined if the answer was not a Status, as when a proxy answers in plain text. */
  readonly status: Status | undefined;
  readonly httpStatus: number;
  /** How long the server asked us to wait. As in client-go, that counts only with a 429 or a server error. */
  readonly retryAfterMs: number | undefined;

  constructor(httpStatus: number, message: string, status?: Status, askedMs?: number) {
    super(CODES[httpStatus] ?? (httpStatus >= 500 ? "unavailable" : "failed"), message);
    this.status = status;
    this.httpStatus = httpStatus;
    this.retryAfterMs = httpStatus === 429 || httpStatus >= 500 ? askedMs : undefined;
  }
}

/** Whether a server answered TLS's greeting with something else, as a plain HTTP server does. */
export function isNotTls(cause: unknown): boolean {
  return /wrong version number|packet length too long/.test(messageOf(cause));
}

function describeFault(cause: unknown): string {
  if (isTimeout(cause)) return "no answer in time";
  return isNotTls(cause) ? "it does not speak TLS; check the port, or use http://" : messageOf(cause);
}

/** A server gave no answer. */
export class UnreachableError extends TraceError {
  /** What went wrong, without the server's address. */
  readonly detail: string;

  constructor(server: string, cause: unknown) {
    const detail = describeFault(cause);
    super("unavailable", `cannot reach the cluster at ${server}: ${detail}`, { cause });
    this.detail = detail;
  }
}

/** Resolves with nothing, and reads no further, if the stream is longer than `maxBytes`. */
export async function bytesAtMost(stream: Readable, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function parseJson(body: string): (Status & { kind?: string }) | undefined {
  try {
    return (JSON.parse(body) as Status | null) ?? undefined;
  } catch {
    return undefined;
  }
}

/** The error that a response stands for, in the server's own words where it gave a Status. */
export async function responseError(response: IncomingMessage): Promise<ApiError> {
  const status = response.statusCode ?? 0;
  const body = String((await bytesAtMost(response, MAX_ERROR_BYTES).catch(() => undefined)) ?? "");
  const answer = parseJson(body);
  const message = answer?.message ?? (body.trim().slice(0, 300) || `HTTP ${status}`);
  return new ApiError(
    status,
    status === 401 ? `the cluster did not accept the credentials: ${message}` : message,
    answer?.kind === "Status" ? answer : undefined,
    retryAfterMs(response.headers["retry-after"]),
  );
}

/** How long a loop that has its own back-off must pause at least, because the server that failed asked for it. */
export function askedPauseMs(error: unknown): number {
  return Math.min((error instanceof ApiError && error.retryAfterMs) || 0, MAX_PAUSE_MS);
}
