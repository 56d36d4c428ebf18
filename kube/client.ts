// The API server as plain JSON over kept-alive connections.
import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import { request as httpsRequest, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import { type ErrorCode, hasCode, messageOf, TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";

const DEFAULT_TIMEOUT_MS = 15_000;
export const MERGE_PATCH = "application/merge-patch+json";

export interface Connection {
  /** May end in a path, as behind Rancher. */
  server: string;
  timeoutMs?: number;
  /** Asked for each request, since credentials expire. */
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

export function statusError(status: number, message: string): TraceError {
  return new TraceError(CODES[status] ?? (status >= 500 ? "unavailable" : "failed"), message);
}

/** The error that a response stands for, in the server's own words where it gave a Status. */
export async function responseError(response: IncomingMessage): Promise<TraceError> {
  const status = response.statusCode ?? 0;
  const body = await text(response).catch(() => "");
  let message = body.trim().slice(0, 300) || `HTTP ${status}`;
  try {
    message = (JSON.parse(body) as { message?: string }).message ?? message;
  } catch {
    // Proxies answer in plain text.
  }
  return statusError(
    status,
    status === 401 ? `the cluster did not accept the credentials: ${message}` : message,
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
    const reason =
      error instanceof Error && error.name === "AbortError" ? "no answer in time" : messageOf(error);
    return new TraceError("unavailable", `cannot reach the cluster at ${this.connection.server}: ${reason}`);
  }

  async #openWithDeadline(method: string, path: string, content?: Content): Promise<IncomingMessage> {
    // A login may take longer than a request may.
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
