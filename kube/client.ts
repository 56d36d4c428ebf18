// A small client for the Kubernetes API, which sends and receives plain JSON over kept-alive connections.
import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import { request as httpsRequest, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import { type ErrorCode, hasCode, messageOf, TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";

const DEFAULT_TIMEOUT_MS = 15_000;
export const MERGE_PATCH = "application/merge-patch+json";

export interface Connection {
  /** The API server's URL. It may include a path, as it does behind Rancher. */
  server: string;
  timeoutMs?: number;
  /** Called for each request, because credentials expire. */
  options(): Promise<RequestOptions>;
}

interface Content {
  type: string;
  text: string;
}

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
interface Status {
  message?: string;
  reason?: string;
  /** `name` is set when the failure concerns one object, and not a whole kind or path. */
  details?: { name?: string };
}

/** A server answered with an HTTP error. */
export class ApiError extends TraceError {
  /** Undefined if the answer was not a Status, as when a proxy answers in plain text. */
  readonly status: Status | undefined;

  constructor(httpStatus: number, message: string, status?: Status) {
    super(CODES[httpStatus] ?? (httpStatus >= 500 ? "unavailable" : "failed"), message);
    this.status = status;
  }
}

/** A server gave no answer. */
export class UnreachableError extends TraceError {
  /** What went wrong, without the server's address. */
  readonly detail: string;

  constructor(server: string, cause: unknown) {
    const detail =
      cause instanceof Error && cause.name === "AbortError" ? "no answer in time" : messageOf(cause);
    super("unavailable", `cannot reach the cluster at ${server}: ${detail}`);
    this.detail = detail;
  }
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
  const body = await text(response).catch(() => "");
  const answer = parseJson(body);
  const message = answer?.message ?? (body.trim().slice(0, 300) || `HTTP ${status}`);
  return new ApiError(
    status,
    status === 401 ? `the cluster did not accept the credentials: ${message}` : message,
    answer?.kind === "Status" ? answer : undefined,
  );
}

export class KubeClient {
  readonly connection: Connection;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  get<Result>(path: string): Promise<Result> {
    return this.send("GET", path);
  }

  /** Resolves with nothing if there is no such object. */
  async find<Result>(path: string): Promise<Result | undefined> {
    try {
      return await this.get<Result>(path);
    } catch (error) {
      if (hasCode(error, "not-found")) return undefined;
      throw error;
    }
  }

  async send<Result>(
    method: string,
    path: string,
    body?: unknown,
    contentType = "application/json",
  ): Promise<Result> {
    const content = body === undefined ? undefined : { type: contentType, text: JSON.stringify(body) };
    const response = await this.#openWithDeadline(method, path, content);
    try {
      return JSON.parse(await text(response)) as Result;
    } catch (error) {
      throw this.unreachable(error);
    }
  }

  /** Resolves with nothing, and reads no further, if the answer is longer than `maxBytes`. */
  async getAtMost<Result>(
    path: string,
    maxBytes: number,
  ): Promise<{ body: Result; bytes: number } | undefined> {
    const response = await this.#openWithDeadline("GET", path);
    const chunks: Buffer[] = [];
    let bytes = 0;
    try {
      for await (const chunk of response as AsyncIterable<Buffer>) {
        bytes += chunk.length;
        if (bytes > maxBytes) return undefined;
        chunks.push(chunk);
      }
      return { body: JSON.parse(Buffer.concat(chunks).toString()) as Result, bytes };
    } catch (error) {
      throw this.unreachable(error);
    }
  }

  /** The lines of a long response, such as a watch. */
  async *lines(path: string, signal: AbortSignal): AsyncGenerator<string> {
    const response = await this.#open("GET", path, { ...(await this.connection.options()), signal });
    let partial = "";
    for await (const chunk of response.setEncoding("utf8")) {
      // Only the new chunk is searched, or a long line would be searched again with each.
      const lines = (chunk as string).split("\n");
      lines[0] = partial + lines[0];
      partial = lines.pop() ?? "";
      yield* lines.filter(Boolean);
    }
  }

  unreachable(error: unknown): TraceError {
    return new UnreachableError(this.connection.server, error);
  }

  async #openWithDeadline(method: string, path: string, content?: Content): Promise<IncomingMessage> {
    // Get the credentials before starting the deadline, because an interactive login can take longer than a
    // request.
    const options = await this.connection.options();
    const signal = AbortSignal.timeout(this.connection.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    return this.#open(method, path, { ...options, signal }, content);
  }

  async #open(
    method: string,
    path: string,
    options: RequestOptions,
    content?: Content,
  ): Promise<IncomingMessage> {
    const url = new URL(this.connection.server + path);
    const headers = {
      ...(options.headers as OutgoingHttpHeaders),
      Accept: "application/json",
      "User-Agent": `tracegadget/${VERSION}`,
      ...(content && { "Content-Type": content.type, "Content-Length": Buffer.byteLength(content.text) }),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (url.protocol === "http:" ? httpRequest : httpsRequest)(url, { ...options, method, headers }, resolve)
        .on("error", (error) => reject(this.unreachable(error)))
        .end(content?.text);
    });
    if ((response.statusCode ?? 0) >= 300) throw await responseError(response);
    return response;
  }
}
