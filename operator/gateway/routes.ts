// The aggregated API, through which the API server authenticates, authorises and audits each stream.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { V1ResourceAttributes } from "@kubernetes/client-node";
import { type ErrorCode, hasCode, messageOf, TraceError } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { sleep } from "../../base/timing.ts";
import { describeRef, STREAM_API_PATH, type TraceRef } from "../../crds/names.ts";
import type { Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { askedPauseMs } from "../../kube/responses.ts";
import { acceptSocket, awaitStreamRequest, refuseUpgrade } from "../../stream/socket.ts";
import type { AgentPool } from "../agents/agent-pool.ts";
import type { ClusterView } from "../cluster-view.ts";
import { admit } from "./admission.ts";
import { discoveryDocument } from "./discovery.ts";
import { nodeChecks } from "./node-checks.ts";
import type { ReviewDesk } from "./review-desk.ts";
import type { StreamPlaces } from "./stream-places.ts";
import { TraceStream } from "./trace-stream.ts";

const REAUTHORIZE_INTERVAL_MS = 30_000;
/** A trace that was just created may not have reached our cache. */
const CACHE_PATIENCE_MS = 2000;
const REFUSAL_LINGER_MS = 1000;
const LOG_PATH = /^\/(?:namespaces\/([^/]+)\/tracegadgets|clustertracegadgets)\/([^/]+)\/log$/;
const HTTP_STATUS: Partial<Record<ErrorCode, number>> = {
  invalid: 400,
  forbidden: 403,
  "not-found": 404,
  unavailable: 503,
};

export interface Gateway {
  client: KubeClient;
  view: ClusterView;
  agents: AgentPool;
  reviews: ReviewDesk;
  places: StreamPlaces;
}

/** Identifies a request's caller. The returned `check` throws unless that caller has the given right. */
type Doorkeeper = (request: IncomingMessage) => {
  /** Undefined for a port-forward, which does not identify its user. */
  user: string | undefined;
  check(right: V1ResourceAttributes): Promise<void>;
};

interface Upgrade {
  request: IncomingMessage;
  connection: Duplex;
  head: Buffer;
}

export interface Door extends Gateway {
  doorkeeper: Doorkeeper;
}

function failureStatus(error: unknown): { code: number; message: string } {
  const code = (error instanceof TraceError && HTTP_STATUS[error.code]) || 500;
  if (code === 500) log.warn({ err: error }, "a gateway request failed");
  // Add no `reason`: the plugin tells our "not found" from the API server's by the lack of that member.
  const status = { kind: "Status", apiVersion: "v1", status: "Failure", code, message: messageOf(error) };
  return status;
}

/** If the API server was too busy to authorise a caller, the caller should wait as long as we were asked to. */
function retryHeader(error: unknown): Record<string, string> {
  const pauseMs = askedPauseMs(error);
  return pauseMs > 0 ? { "Retry-After": String(Math.ceil(pauseMs / 1000)) } : {};
}

function pathOf(request: IncomingMessage): string {
  return request.url?.split("?")[0] ?? "";
}

function logRefOf(path: string): TraceRef | undefined {
  const [, namespace, name] =
    (path.startsWith(STREAM_API_PATH) && LOG_PATH.exec(path.slice(STREAM_API_PATH.length))) || [];
  return name ? { namespace, name } : undefined;
}

async function answer(
  gateway: Door,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<{ body: object; contentType?: string }> {
  const path = pathOf(request);
  if (path === "/validate" && request.method === "POST")
    return {
      body: await gateway.reviews.take(request, response, (review) => admit(review, gateway.view.traces)),
    };
  const document = discoveryDocument(path, request.headers.accept ?? "");
  if (document) return document;
  if (logRefOf(path))
    throw new TraceError("invalid", "a trace's log is a WebSocket; read it with `kubectl tracegadget logs`");
  if (path !== `${STREAM_API_PATH}/nodechecks`) throw new TraceError("not-found", "no such path");
  await gateway.doorkeeper(request).check({ verb: "list", resource: "nodechecks" });
  return { body: nodeChecks(gateway.view, gateway.agents) };
}

export async function respond(
  gateway: Door,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  try {
    const { body, contentType = "application/json" } = await answer(gateway, request, response);
    response.writeHead(200, { "Content-Type": contentType }).end(JSON.stringify(body));
  } catch (error) {
    if (request.socket.destroyed) return;
    const status = failureStatus(error);
    // Otherwise Node would read the rest of a body that we have refused.
    if (!request.complete) response.setHeader("Connection", "close");
    response
      .writeHead(status.code, { "Content-Type": "application/json", ...retryHeader(error) })
      .end(JSON.stringify(status));
  }
}

async function awaitTrace(view: ClusterView, ref: TraceRef): Promise<Trace> {
  for (let waitedMs = 0; waitedMs <= CACHE_PATIENCE_MS; waitedMs += 20) {
    const trace = view.traces.get(ref);
    if (trace) return trace;
    await sleep(20);
  }
  throw new TraceError("not-found", `${describeRef(ref)} does not exist`);
}

async function openStream(
  gateway: Door,
  { request, connection, head }: Upgrade,
  admitted: () => void,
): Promise<void> {
  const caller = gateway.doorkeeper(request);
  const ref = logRefOf(pathOf(request));
  if (!ref) throw new TraceError("not-found", "no such path");
  const right = {
    ...ref,
    verb: "get",
    resource: ref.namespace ? "tracegadgets" : "clustertracegadgets",
    subresource: "log",
  };
  await caller.check(right);
  if (connection.destroyed) return;
  const place = gateway.places.take(caller.user, ref.namespace, () => connection.destroy());
  connection.once("close", () => place.leave());
  admitted();
  const trace = await awaitTrace(gateway.view, ref);
  acceptSocket(request, connection, head, (socket) =>
    awaitStreamRequest(socket, (streamRequest) => {
      log.info({ user: caller.user ?? "a port-forward", ...ref }, "stream opened");
      const stream = new TraceStream(socket, trace, streamRequest, { ...gateway, hold: place.hold });
      const timer = setInterval(() => {
        caller.check(right).catch((error: unknown) => {
          if (hasCode(error, "forbidden"))
            stream.finish({ kind: "end", reason: "forbidden", message: error.message });
        });
      }, REAUTHORIZE_INTERVAL_MS);
      socket.on("close", () => clearInterval(timer));
    }),
  );
}

/**
 * Handles a request to open a stream. `admitted` is called once the stream counts against the limits on
 * streams, so that it can stop counting against the limits on connections.
 */
export function upgrade(gateway: Door, call: Upgrade, admitted: () => void): void {
  const { connection } = call;
  connection.on("error", () => connection.destroy());
  openStream(gateway, call, admitted).catch((error: unknown) => {
    const status = failureStatus(error);
    refuseUpgrade(connection, status.code, status, retryHeader(error));
    // A caller that never closes its half would keep the connection.
    setTimeout(() => connection.destroy(), REFUSAL_LINGER_MS).unref();
  });
}
