// Stands in for the kubelets and agents of nodes that do not exist. One TLS server answers at every
// simulated agent's address, with the real certificate and the real reports' format.
import { createServer } from "node:https";
import type { V1Pod, V1Secret } from "@kubernetes/client-node";
import { ReportDiffer } from "../agent/cluster/report-differ.ts";
import { AGENT_PORT, type TraceReport } from "../crds/node-report.ts";
import { selectsPod, type Trace } from "../crds/trace.ts";
import { type KubeClient, MERGE_PATCH } from "../kube/client.ts";
import { Reflector } from "../kube/reflector.ts";
import { TraceStore } from "../kube/trace-store.ts";
import { WorkQueue } from "../kube/work-queue.ts";
import { identityIn } from "../operator/tls/identity.ts";
import { encodeFrame } from "../stream/frames.ts";
import { acceptSocket, awaitStreamRequest } from "../stream/socket.ts";

const REPORT_INTERVAL_MS = 2000;

export interface SimulatedPod {
  name: string;
  namespace: string;
  labels: Record<string, string>;
}

export const nodeName = (number: number): string => `simulated-${number}`;
const addressOf = (number: number): string => `10.204.${1 + (number >> 7)}.${1 + (number & 127)}`;
const numberAt = (address = ""): number => {
  const [high = 0, low = 0] = address.split(".").slice(-2).map(Number);
  return ((high - 1) << 7) + low - 1;
};

export class SimulatedAgents {
  /** By node number. */
  readonly pods = new Map<number, SimulatedPod[]>();
  readonly traces: TraceStore;
  /** The nodes whose logs have been asked for. */
  readonly streamed = new Set<number>();
  connections = 0;
  readonly #client: KubeClient;

  constructor(client: KubeClient) {
    this.#client = client;
    this.traces = new TraceStore(client);
  }

  async start(namespace: string): Promise<void> {
    this.#playKubelets(namespace);
    const secret = await this.#client.get<V1Secret>(
      `/api/v1/namespaces/${namespace}/secrets/tracegadget-agent-tls`,
    );
    const server = createServer({ ...identityIn(secret), requestCert: true });
    server.on("upgrade", (request, connection, head) => {
      const number = numberAt(request.socket.localAddress);
      acceptSocket(request, connection, head, (socket) => {
        if (request.url !== "/reports") {
          this.streamed.add(number);
          return awaitStreamRequest(socket, () =>
            socket.send(encodeFrame({ kind: "end", reason: "replayed" })),
          );
        }
        const [differ, reports] = [new ReportDiffer(), new Map<string, TraceReport>()];
        const send = (): void => {
          const change = differ.next({ checks: [], identity: "", traces: this.#advance(number, reports) });
          if (change) socket.send(JSON.stringify(change));
        };
        const timer = setInterval(send, REPORT_INTERVAL_MS);
        this.connections++;
        socket.on("close", () => {
          clearInterval(timer);
          this.connections--;
        });
        send();
      });
    });
    await new Promise<void>((resolve) => server.listen(AGENT_PORT, resolve));
  }

  /** Every selected pod has new events for every report. */
  #advance(number: number, reports: Map<string, TraceReport>): Record<string, TraceReport> {
    const reportOn = (trace: Trace): TraceReport => {
      const { uid, generation } = trace.metadata;
      const pods = this.pods.get(number)?.filter((pod) => selectsPod(trace, pod, {})) ?? [];
      const report: TraceReport = {
        generation,
        state: "running",
        epoch: `${number} ${uid}`,
        events: (reports.get(uid)?.events ?? 0) + pods.length,
        lost: 0,
        hasRecords: pods.length > 0,
        containers: { selected: pods.length, traced: pods.length, waiting: 0, failed: 0 },
        problems: [],
        attachments: pods.map(({ name, namespace }) => ({
          node: nodeName(number),
          namespace,
          pod: name,
          container: "app",
          target: "jvm",
          file: "/opt/java/lib/server/libjvm.so",
          method: "usdt",
        })),
      };
      reports.set(uid, report);
      return report;
    };
    return Object.fromEntries(this.traces.all().map((trace) => [trace.metadata.uid, reportOn(trace)]));
  }

  /** Gives each agent's pod on a simulated node its address. */
  #playKubelets(namespace: string): void {
    const path = `/api/v1/namespaces/${namespace}/pods`;
    const pods = new Reflector(this.#client, {
      path,
      keep: ({ metadata, spec, status }: V1Pod) => ({
        name: metadata?.name ?? "",
        node: spec?.nodeName ?? "",
        address: status?.podIP,
      }),
    });
    const queue = new WorkQueue(async (name) => {
      const podIP = addressOf(Number(pods.items.get(`${namespace}/${name}`)?.node.split("-")[1]));
      const status = {
        phase: "Running",
        podIP,
        podIPs: [{ ip: podIP }],
        conditions: [{ type: "Ready", status: "True" }],
      };
      await this.#client.send("PATCH", `${path}/${name}/status`, { status }, MERGE_PATCH);
      return undefined;
    });
    pods.changed.listen((pod) => pod?.node.startsWith("simulated-") && !pod.address && queue.add(pod.name));
  }
}
