// A small client for the Kubernetes API, which sends and receives plain JSON.
import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import { request as httpsRequest, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import { hasCode, type TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";
import { type Connection, withRetries } from "./connection.ts";
import { bytesAtMost, responseError, UnreachableError } from "./responses.ts";

export { ApiError, responseError, UnreachableError } from "./responses.ts";

export const MERGE_PATCH = "application/merge-patch+json";
export const USER_AGENT = `tracegadget/${VERSION}`;

interface Content {
  type: string;
  bytes: Buffer;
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
    signal?: AbortSignal,
  ): Promise<Result> {
    // The body is bytes, because Node would encode the headers along with a body that is text.
    const content =
      body === undefined ? undefined : { type: contentType, bytes: Buffer.from(JSON.stringify(body)) };
    const response = await this.#openWithRetries(method, path, { content, signal });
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
    signal?: AbortSignal,
  ): Promise<{ body: Result; bytes: number } | undefined> {
    const response = await this.#openWithRetries("GET", path, { signal });
    try {
      const bytes = await bytesAtMost(response, maxBytes);
      return bytes && { body: JSON.parse(bytes.toString()) as Result, bytes: bytes.length };
    } catch (error) {
      throw this.unreachable(error);
    }
  }

  /** The lines of a long response, such as a watch. It makes one try, and the caller decides on another. */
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

  #openWithRetries(
    method: string,
    path: string,
    { content, signal }: { content?: Content; signal?: AbortSignal },
  ): Promise<IncomingMessage> {
    return withRetries(this.connection, { onlyReads: method === "GET", signal }, (options) =>
      this.#open(method, path, options, content),
    );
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
      "User-Agent": USER_AGENT,
      ...(content && { "Content-Type": content.type, "Content-Length": content.bytes.length }),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (url.protocol === "http:" ? httpRequest : httpsRequest)(url, { ...options, method, headers }, resolve)
        .on("error", (error) => reject(this.unreachable(error)))
        .end(content?.bytes);
    });
    if ((response.statusCode ?? 0) >= 300) throw await responseError(response);
    return response;
  }
}
