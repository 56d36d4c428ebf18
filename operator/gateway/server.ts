// The aggregated API, through which the API server authenticates, authorises and audits each stream.
import {
  createServer as createPlainServer,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from "node:http";
import { createServer } from "node:https";
import type { Duplex } from "node:stream";
import type { SecureContextOptions } from "node:tls";
import type { V1ResourceAttributes } from "@kubernetes/client-node";
import { type ErrorCode, hasCode, messageOf, TraceError } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { sleep } from "../../base/timing.ts";
import {
  API_VERSION_NAME,
  describeRef,
  LOOPBACK_PORT,
  STREAM_API_PATH,
  STREAM_GROUP,
  type TraceRef,
} from "../../crds/names.ts";
import type { NodeHealth } from "../../crds/node-report.ts";
import type { Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { acceptSocket, awaitStreamRequest, refuseUpgrade } from "../../stream/socket.ts";
import { explainAbsence } from "../agents/absence.ts";
import type { AgentPool } from "../agents/agent-pool.ts";
import type { ClusterView } from "../cluster-view.ts";
import { GATEWAY_PORT } from "../names.ts";
import { identityIn } from "../tls/identity.ts";
import { admit } from "./admission.ts";
import { authorize, frontProxyAuthority, identifyCaller } from "./caller.ts";
import { discoveryDocument } from "./discovery.ts";
import { hasToken, MISSING_TOKEN } from "./port-forward-token.ts";
import { TraceStream } from "./trace-stream.ts";

const REAUTHORIZE_INTERVAL_MS = 30_000;
/** A trace that was just created may not have reached our cache. */
const CACHE_PATIENCE_MS = 2000;
const LOG_PATH = /^\/(?:namespaces\/([^/]+)\/tracegadgets|clustertracegadgets)\/([^/]+)\/log$/;
const HTTP_STATUS: Partial<Record<ErrorCode, number>> = {
  invalid: 400,
  forbidden: 403,
  "not-found": 404,
  unavailable: 503,
};

interface Gateway {
  client: KubeClient;
  view: ClusterView;
  agents: AgentPool;
}

/** Says who is calling, and gives the check of a right. That throws unless the caller has it. */
type Doorkeeper = (request: IncomingMessage) => {
  user: string;
  check(right: V1ResourceAttributes): Promise<void>;
};

interface Door extends Gateway {
  doorkeeper: Doorkeeper;
}

function failureStatus(error: unknown): { code: number; message: string } {
  const code = (error instanceof TraceError && HTTP_STATUS[error.code]) || 500;
  if (code === 500) log.warn({ err: error }, "a gateway request failed");
  const status = { kind: "Status", apiVersion: "v1", status: "Failure", code, message: messageOf(error) };
  return status;
}

function pathOf(request: IncomingMessage): string {
  return request.url?.split("?")[0] ?? "";
}

function logRefOf(path: string): TraceRef | undefined {
  const [, namespace, name] =
    (path.startsWith(STREAM_API_PATH) && LOG_PATH.exec(path.slice(STREAM_API_PATH.length))) || [];
  return name ? { namespace, name } : undefined;
}

function nodeChecks({ view, agents }: Gateway): object {
  const items = [...view.nodes.items.values()].map((node) => {
    const agent = agents.on(node.name);
    const absence =
      view.daemonSet.current && !agent?.report ? explainAbsence(view, node, agent).message : undefined;
    const health: NodeHealth = {
      node: node.name,
      kernel: node.kernel,
      absence,
      checks: agent?.report?.checks ?? [],
    };
    return { metadata: { name: node.name }, ...health };
  });
  return { kind: "NodeCheckList", apiVersion: `${STREAM_GROUP}/${API_VERSION_NAME}`, metadata: {}, items };
}

async function answer(
  gateway: Door,
  request: IncomingMessage,
): Promise<{ body: object; contentType?: string }> {
  const path = pathOf(request);
  if (path === "/validate" && request.method === "POST")
    return { body: await admit(request, gateway.view.traces.all()) };
  const document = discoveryDocument(path, request.headers.accept ?? "");
  if (document) return document;
  if (logRefOf(path))
    throw new TraceError("invalid", "a trace's log is a WebSocket; read it with `kubectl tracegadget logs`");
  if (path !== `${STREAM_API_PATH}/nodechecks`) throw new TraceError("not-found", "no such path");
  await gateway.doorkeeper(request).check({ verb: "list", resource: "nodechecks" });
  return { body: nodeChecks(gateway) };
}

async function respond(gateway: Door, request: IncomingMessage, response: ServerResponse): Promise<void> {
  try {
    const { body, contentType = "application/json" } = await answer(gateway, request);
    response.writeHead(200, { "Content-Type": contentType }).end(JSON.stringify(body));
  } catch (error) {
    const status = failureStatus(error);
    response.writeHead(status.code, { "Content-Type": "application/json" }).end(JSON.stringify(status));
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
  request: IncomingMessage,
  connection: Duplex,
  head: Buffer,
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
  const trace = await awaitTrace(gateway.view, ref);
  acceptSocket(request, connection, head, (socket) =>
    awaitStreamRequest(socket, (streamRequest) => {
      log.info({ user: caller.user, ...ref }, "stream opened");
      const stream = new TraceStream(socket, trace, streamRequest, gateway);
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

function route(server: Server, gateway: Gateway, doorkeeper: Doorkeeper): void {
  const door = { ...gateway, doorkeeper };
  server.on("request", (request, response) => void respond(door, request, response));
  server.on("upgrade", (request, connection, head) => {
    connection.on("error", () => connection.destroy());
    openStream(door, request, connection, head).catch((error: unknown) => {
      const status = failureStatus(error);
      refuseUpgrade(connection, status.code, status);
    });
  });
}

function secureContext({ operatorSecret, frontProxy }: ClusterView): SecureContextOptions | undefined {
  const identity = identityIn(operatorSecret.current);
  return identity && { cert: identity.cert, key: identity.key, ca: frontProxyAuthority(frontProxy.current) };
}

/** Resolves once listening, which waits for the leader to issue the certificate. */
export async function serveGateway(gateway: Gateway): Promise<void> {
  const { view } = gateway;
  while (!secureContext(view)) await sleep(50);
  // Admission requests carry no certificate, so each route checks for itself.
  const options = { ...secureContext(view), requestCert: true, rejectUnauthorized: false };
  const server = createServer(options);
  route(server, gateway, (request) => {
    const caller = identifyCaller(request, view.frontProxy.current);
    return { user: caller.user, check: (right) => authorize(gateway.client, caller, right) };
  });
  const reload = (): void => {
    const context = secureContext(view);
    if (context) server.setSecureContext(context);
  };
  view.operatorSecret.changed.listen(reload);
  view.frontProxy.changed.listen(reload);
  await new Promise<void>((resolve) => server.listen(GATEWAY_PORT, resolve));
}

/** Only a port-forward reaches this, which the API server has authorised and audited. */
export async function serveLoopback(
  gateway: Gateway,
  { needsToken }: { needsToken: boolean },
): Promise<void> {
  const server = createPlainServer();
  route(server, gateway, (request) => {
    const isAdmitted = (): boolean =>
      !needsToken || hasToken(request, gateway.view.portForwardSecret.current);
    if (!isAdmitted()) throw MISSING_TOKEN;
    const check = async (): Promise<void> => {
      if (!isAdmitted()) throw new TraceError("forbidden", "the token for port-forwards has been replaced");
    };
    return { user: "a port-forward", check };
  });
  await new Promise<void>((resolve) => server.listen(LOOPBACK_PORT, "127.0.0.1", resolve));
}
