// How to reach a server, and when to repeat a request. The rules are those of client-go's rest/with_retry.go.
import type { RequestOptions } from "node:https";
import { isSystemError } from "../base/error.ts";
import { backoffMs } from "../base/timing.ts";
import { Patience } from "./patience.ts";
import { ApiError, UnreachableError } from "./responses.ts";

export const DEFAULT_TIMEOUT_MS = 15_000;
const MAX_RETRIES = 10;
/** A server that closes every connection should be reported quickly. */
const MAX_RETRIES_AFTER_RESET = 2;

/**
 * The operator and the agent repeat failed work in loops of their own, so a single request waits only briefly.
 * A lease's renewal is two requests, which must both fit into ten seconds.
 */
const BRIEF = new Patience(4000);

export interface Connection {
  /** The API server's URL. It may include a path, as it does behind Rancher. */
  server: string;
  /** Bounds a request with all of its retries. Without it, each try gets `DEFAULT_TIMEOUT_MS`. */
  timeoutMs?: number;
  patience?: Patience;
  /** Called for each try, because credentials expire. */
  options(): Promise<RequestOptions>;
  /** Called when a try with these options has failed. Resolves with true if new options might succeed. */
  recover?(error: unknown, used: RequestOptions): Promise<boolean>;
}

interface Call {
  /** A request that changes nothing is also repeated when its connection breaks before the answer. */
  onlyReads: boolean;
  signal?: AbortSignal;
}

function pauseAfter(error: unknown, retries: number, { onlyReads }: Call): number | undefined {
  if (error instanceof ApiError) return error.retryAfterMs;
  const wasReset = error instanceof UnreachableError && isSystemError(error.cause, "ECONNRESET", "EPIPE");
  return wasReset && onlyReads && retries < MAX_RETRIES_AFTER_RESET ? backoffMs(retries) : undefined;
}

function givingUp(error: unknown, tries: number): unknown {
  if (!(error instanceof ApiError) || error.retryAfterMs === undefined) return error;
  const seconds = Math.ceil(error.retryAfterMs / 1000);
  const history = tries > 1 ? `was asked ${tries} times, and still ` : "";
  const message = `${error.message} (the server ${history}wants a pause of ${seconds}s)`;
  return new ApiError(error.httpStatus, message, error.status, error.retryAfterMs);
}

/** Calls `attempt` until it succeeds or a limit is reached. The options' signal aborts when a try must end. */
export async function withRetries<Result>(
  connection: Connection,
  call: Call,
  attempt: (options: RequestOptions & { signal: AbortSignal }) => Promise<Result>,
): Promise<Result> {
  const { timeoutMs, patience = BRIEF } = connection;
  let leftMs = timeoutMs ?? Number.POSITIVE_INFINITY;
  let waitedMs = 0;
  let hasRecovered = false;
  let stopAnnouncing: (() => void) | undefined;
  try {
    for (let retries = 0; ; retries++) {
      // The credentials come before the clock starts, because an interactive login can take longer than a request.
      const options = await connection.options();
      const startedMs = performance.now();
      const timeout = AbortSignal.timeout(Math.max(1, Math.ceil(timeoutMs ? leftMs : DEFAULT_TIMEOUT_MS)));
      try {
        return await attempt({
          ...options,
          signal: call.signal ? AbortSignal.any([timeout, call.signal]) : timeout,
        });
      } catch (error) {
        leftMs -= performance.now() - startedMs;
        if (!hasRecovered && (await connection.recover?.(error, options))) {
          hasRecovered = true;
          continue;
        }
        const pauseMs = pauseAfter(error, retries, call) ?? Number.POSITIVE_INFINITY;
        waitedMs += pauseMs;
        leftMs -= pauseMs;
        if (retries >= MAX_RETRIES || waitedMs > patience.limitMs || leftMs <= 0)
          throw givingUp(error, retries + 1);
        if (error instanceof ApiError && pauseMs > 0)
          stopAnnouncing ??= patience.announce(
            `Waiting for the API server, which asks for a pause: ${error.message}`,
          );
        if (!(await patience.wait(pauseMs, call.signal))) throw givingUp(error, retries + 1);
      }
    }
  } finally {
    stopAnnouncing?.();
  }
}
