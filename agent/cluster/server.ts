// The agent's server, from which the gateway reads reports and logs, and to which it sends packages. It
// accepts only the gateway's certificate.
import { readFileSync, realpathSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer } from "node:https";
import { dirname, join } from "node:path";
import type { Duplex } from "node:stream";
import { json } from "node:stream/consumers";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import type { WebSocket } from "ws";
import { messageOf } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { coalesce, IDLE_BEAT_MS, onBeat } from "../../base/timing.ts";
import {
  AGENT_PORT,
  type Check,
  GATEWAY_IDENTITY,
  identityDigest,
  type NodeReport,
  PACKAGES_PATH,
} from "../../crds/node-report.ts";
import { acceptSocket, awaitStreamRequest, HIGH_WATER_BYTES, refuseUpgrade } from "../../stream/socket.ts";
import { LogReader } from "../trace/log-reader.ts";
import { writeFrame } from "./frame-writer.ts";
import type { NodeTraces } from "./node-traces.ts";
import { ReportDiffer, splitChange } from "./report-differ.ts";
import type { TraceRunner } from "./trace-runner.ts";

const REPORT_DELAY_MS = 20;
const RELOAD_INTERVAL_MS = 3 * IDLE_BEAT_MS;

function readIdentity(folder: string): { options: SecureContextOptions; digest: string } {
  // The kubelet updates a Secret by swapping a link, so resolve the link once and read all files from the
  // same version.
  const version = realpathSync(join(folder, "tls.crt"));
  const [ca = "", cert = "", key] = ["ca.crt", "tls.crt", "tls.key"].map((name) =>
    readFileSync(join(dirname(version), name), "utf8"),
  );
  return { options: { ca, cert, key, minVersion: "TLSv1.3" }, digest: identityDigest(ca, cert) };
}

function serveReports(
  socket: WebSocket,
  describeNode: () => Omit<NodeReport, "traces">,
  traces: NodeTraces | undefined,
): void {
  const differ = new ReportDiffer();
  const send = (): void => {
    if (socket.bufferedAmount > HIGH_WATER_BYTES) return;
    const change = differ.next({ ...describeNode(), traces: traces?.reports() ?? {} });
    for (const piece of change ? splitChange(change) : []) socket.send(JSON.stringify(piece));
  };
  const stopCounts = onBeat(IDLE_BEAT_MS, send);
  const stopListening = traces?.changed.listen(coalesce(REPORT_DELAY_MS, send));
  socket.on("close", () => {
    stopCounts();
    stopListening?.();
  });
  send();
}

function serveLog(socket: WebSocket, connection: Duplex, runner: TraceRunner): void {
  awaitStreamRequest(socket, (request) => {
    runner.flush();
    const reader: LogReader = new LogReader(runner.log, request, {
      borrowsRecords: true,
      send: (frame) => writeFrame(connection, frame, () => reader.pump()),
      isFull: () => socket.readyState !== socket.OPEN || socket.bufferedAmount > HIGH_WATER_BYTES,
    });
    socket.on("close", () => reader.close());
  });
}

/**
 * Checks the caller's name as well as its issuer, because agents' certificates come from the same authority.
 */
function isFromGateway({ socket }: IncomingMessage): boolean {
  return Boolean((socket as TLSSocket).getPeerX509Certificate()?.checkHost(GATEWAY_IDENTITY));
}

async function receivePackage(
  request: IncomingMessage,
  response: ServerResponse,
  traces: NodeTraces | undefined,
): Promise<void> {
  if (!isFromGateway(request)) response.writeHead(403).end();
  else if (!traces || request.method !== "PUT" || !request.url?.startsWith(PACKAGES_PATH))
    response.writeHead(404).end();
  else {
    const contents = ((await json(request)) as string[]).map((text) => Buffer.from(text, "base64"));
    await traces.packages.receive(request.url.slice(PACKAGES_PATH.length), contents);
    response.writeHead(204).end();
  }
}

/** Starts the server. `traces` is undefined if the node cannot trace at all, and then `checks` say why. */
export async function serveGateway(
  tlsFolder: string,
  checks: Check[],
  traces: NodeTraces | undefined,
): Promise<void> {
  let identity = readIdentity(tlsFolder);
  const describeNode = (): Omit<NodeReport, "traces"> => ({ checks, identity: identity.digest });
  const options = { ...identity.options, requestCert: true, rejectUnauthorized: true };
  const server = createServer(options, (request, response) => {
    receivePackage(request, response, traces).catch((error: unknown) =>
      response.writeHead(400).end(messageOf(error)),
    );
  });
  server.on("upgrade", (request, connection, head) => {
    connection.on("error", () => connection.destroy());
    const runner = traces?.runners.get(/^\/traces\/([\w-]+)\/log$/.exec(request.url ?? "")?.[1] ?? "");
    if (!isFromGateway(request))
      refuseUpgrade(connection, 403, { message: "only the gateway may call an agent" });
    else if (request.url === "/reports")
      acceptSocket(request, connection, head, (socket) => serveReports(socket, describeNode, traces));
    else if (runner)
      acceptSocket(request, connection, head, (socket) => serveLog(socket, connection, runner));
    else refuseUpgrade(connection, 404, { message: "no such trace on this node" });
  });
  onBeat(RELOAD_INTERVAL_MS, () => {
    try {
      const latest = readIdentity(tlsFolder);
      if (latest.digest !== identity.digest) server.setSecureContext(latest.options);
      identity = latest;
    } catch (error) {
      log.warn(`cannot reload the certificate: ${messageOf(error)}`);
    }
  });
  await new Promise<void>((resolve) => server.listen(AGENT_PORT, resolve));
}
