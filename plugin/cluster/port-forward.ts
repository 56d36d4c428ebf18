// While the gateway is not registered as an API, an administrator can reach it by a port-forward to an operator's pod.
import { Agent, type RequestOptions } from "node:http";
import { Duplex } from "node:stream";
import type { V1Secret } from "@kubernetes/client-node";
import type { WebSocket } from "ws";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { PORT_FORWARD_SECRET } from "../../crds/gateway-state.ts";
import { LOOPBACK_PORT } from "../../crds/names.ts";
import { KubeClient } from "../../kube/client.ts";
import { openWebSocket } from "../../kube/web-socket.ts";
import { chartNamespace, readyPod } from "./installation.ts";

const [DATA, ERRORS] = [0, 1];

/**
 * Turns a port-forward's WebSocket into a byte stream. Each message starts with the number of its channel, and the
 * first message on each channel then gives the port in two bytes.
 */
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
  // Node's HTTP client uses the stream as a socket, and expects a socket to have this method.
  return Object.assign(stream, { setTimeout: () => stream });
}

async function forward(api: KubeClient, podPath: string): Promise<Duplex> {
  const path = `${podPath}/portforward?ports=${LOOPBACK_PORT}`;
  const stream = streamOver(await openWebSocket(api, path, { protocol: "v4.channel.k8s.io" }));
  // The stream may fail before a request listens to it. That request then finds it closed.
  return stream.on("error", () => undefined);
}

/**
 * Returns no header if the token cannot be read. No token is needed where aggregation is off, so only the gateway
 * can tell whether a missing token is an error.
 */
async function tokenHeader(api: KubeClient, namespace: string): Promise<Record<string, string>> {
  try {
    const { data } = await api.get<V1Secret>(
      `/api/v1/namespaces/${namespace}/secrets/${PORT_FORWARD_SECRET}`,
    );
    return data?.token ? { Authorization: `Bearer ${atob(data.token)}` } : {};
  } catch (error) {
    if (hasCode(error, "forbidden", "not-found")) return {};
    throw error;
  }
}

async function connect(api: KubeClient): Promise<RequestOptions> {
  const namespace = await chartNamespace(api);
  const { metadata } = await readyPod(api, namespace, "operator");
  const headers = await tokenHeader(api, namespace);
  const stream = await forward(api, `/api/v1/namespaces/${namespace}/pods/${metadata?.name}`);
  return { headers, agent: Object.assign(new Agent(), { createConnection: () => stream }) };
}

/** Returns a client for the gateway's paths. Each request opens its own port-forward. */
export function forwardedGateway(api: KubeClient): KubeClient {
  return new KubeClient({
    server: `http://127.0.0.1:${LOOPBACK_PORT}`,
    patience: api.connection.patience,
    options: () =>
      connect(api).catch((error: unknown) => {
        const detail = hasCode(error, "forbidden")
          ? "it needs an administrator, or the role tracegadget-port-forward in the chart's namespace"
          : messageOf(error);
        throw new TraceError("unavailable", `cannot use a port-forward: ${detail}`);
      }),
  });
}
