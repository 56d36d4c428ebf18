// The administrator's way to the gateway where aggregation is off: a port-forward to an operator's pod.
import { Agent } from "node:http";
import { Duplex } from "node:stream";
import type { V1PodList } from "@kubernetes/client-node";
import { type ClientOptions, WebSocket } from "ws";
import { hasCode, TraceError } from "../../base/error.ts";
import { LOOPBACK_PORT } from "../../crds/names.ts";
import { KubeClient, responseError } from "../../kube/client.ts";

const OPERATORS = "app.kubernetes.io/name=tracegadget,app.kubernetes.io/component=operator";
const [DATA, ERRORS] = [0, 1];

/** Each message starts with its channel's number, and a channel's first holds only the port. */
function streamOver(socket: WebSocket): Duplex {
  const opened = new Set<number>();
  const stream = new Duplex({
    read: () => socket.resume(),
    write: (chunk: Buffer, _encoding, done) =>
      socket.send(Buffer.concat([Buffer.of(DATA), chunk]), (error) => done(error)),
    final: (done) => {
      socket.close();
      done();
    },
    destroy: (error, done) => {
      socket.terminate();
      done(error);
    },
  });
  socket.on("error", (error) => stream.destroy(error)).on("close", () => stream.push(null));
  socket.on("message", (message: Buffer) => {
    const channel = message[0] ?? DATA;
    const bytes = message.subarray(opened.has(channel) ? 1 : 3);
    opened.add(channel);
    if (bytes.length === 0) return;
    if (channel === ERRORS) stream.destroy(new Error(bytes.toString()));
    else if (!stream.push(bytes)) socket.pause();
  });
  // Node's HTTP client takes it for a socket.
  return Object.assign(stream, { setTimeout: () => stream });
}

async function findOperator(api: KubeClient): Promise<string> {
  const { items } = await api.get<V1PodList>(`/api/v1/pods?labelSelector=${encodeURIComponent(OPERATORS)}`);
  // Anyone can give a pod our labels, so it must also be in the chart's namespace.
  const { subjects } = await api.get<{ subjects: { namespace: string }[] }>(
    "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings/tracegadget-operator",
  );
  const { metadata } =
    items.find(
      ({ metadata: own, status }) =>
        own?.namespace === subjects[0]?.namespace &&
        !own?.deletionTimestamp &&
        status?.containerStatuses?.[0]?.ready,
    ) ?? {};
  if (!metadata) throw new TraceError("unavailable", "no operator pod is ready");
  return `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}`;
}

async function forward(api: KubeClient): Promise<Duplex> {
  const url = `${api.connection.server.replace(/^http/, "ws")}${await findOperator(api)}/portforward?ports=${LOOPBACK_PORT}`;
  const socket = new WebSocket(url, "v4.channel.k8s.io", {
    ...((await api.connection.options()) as ClientOptions),
    handshakeTimeout: 15_000,
  });
  const stream = streamOver(socket);
  return new Promise((resolve, reject) => {
    socket.on("open", () => resolve(stream));
    socket.on(
      "unexpected-response",
      (_request, response) =>
        void responseError(response)
          .then(reject)
          .finally(() => stream.destroy()),
    );
    stream.once("error", (error) => reject(api.unreachable(error)));
  });
}

/** A client for the gateway's own paths. Each request has a port-forward of its own. */
export function forwardedGateway(api: KubeClient): KubeClient {
  return new KubeClient({
    server: `http://127.0.0.1:${LOOPBACK_PORT}`,
    async options() {
      const stream = await forward(api).catch((error: unknown) => {
        if (!hasCode(error, "forbidden")) throw error;
        throw new TraceError(
          "unavailable",
          `it is not registered as an API, as the operator is scaled to zero or aggregation is off, and a port-forward needs an administrator: ${error.message}`,
        );
      });
      return { agent: Object.assign(new Agent(), { createConnection: () => stream }) };
    },
  });
}
