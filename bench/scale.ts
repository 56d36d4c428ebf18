// The real operator and API server, with simulated nodes. It runs in the control plane's network.
import type { V1PodList } from "@kubernetes/client-node";
import { sleep } from "../base/timing.ts";
import { API_VERSION, collectionPath } from "../crds/names.ts";
import { nodeName, SimulatedAgents } from "./simulated-agents.ts";
import { client, kubectl, PATIENCE_MS } from "./support/test-cluster.ts";

const SYSTEM = "tracegadget";
const [PODS_PER_NODE, TRACES, NAMESPACES] = [10, 100, 50];
const STEADY_MS = 60_000;

const agents = new SimulatedAgents(client);

async function each(from: number, to: number, work: (index: number) => Promise<unknown>): Promise<void> {
  let next = from;
  await Promise.all(
    Array.from({ length: 8 }, async () => {
      while (next < to) await work(next++);
    }),
  );
}

async function secondsUntil(what: string, holds: () => boolean): Promise<number> {
  const startMs = Date.now();
  while (!holds()) {
    if (Date.now() - startMs > PATIENCE_MS) throw new Error(`gave up waiting for ${what}`);
    await sleep(100);
  }
  return Math.round((Date.now() - startMs) / 100) / 10;
}

async function addNode(number: number): Promise<void> {
  const name = nodeName(number);
  const status = {
    conditions: [{ type: "Ready", status: "True" }],
    allocatable: { cpu: "64", memory: "256Gi", pods: "110" },
  };
  const spec = { taints: [{ key: "simulated", effect: "NoSchedule" }] };
  await client.send("POST", "/api/v1/nodes", {
    metadata: { name, labels: { "kubernetes.io/os": "linux" } },
    spec,
    status,
  });
  // Each of the traces selects a pod on one node in ten.
  const pods = Array.from({ length: PODS_PER_NODE }, (_, index) => {
    const app = (number * PODS_PER_NODE + index) % TRACES;
    return {
      name: `pod-${number}-${index}`,
      namespace: `team-${app % NAMESPACES}`,
      labels: { app: `app-${app}` },
    };
  });
  agents.pods.set(number, pods);
  const podSpec = {
    nodeName: name,
    automountServiceAccountToken: false,
    containers: [{ name: "app", image: "none" }],
  };
  for (const metadata of pods)
    await client.send("POST", `/api/v1/namespaces/${metadata.namespace}/pods`, { metadata, spec: podSpec });
}

/** The largest of a component's containers on the real nodes, as their kubelets measure them. */
async function usageOf(component: string): Promise<{ residentMiB: number; cpuSeconds: number }> {
  const usage = { residentMiB: 0, cpuSeconds: 0 };
  for (const node of ["n1", "n2"]) {
    const metrics = await kubectl("get", "--raw", `/api/v1/nodes/${node}/proxy/metrics/resource`);
    const valuesOf = (metric: string): number[] =>
      Array.from(
        metrics.matchAll(new RegExp(`^${metric}\\{container="${component}".*\\} (\\S+)`, "gm")),
        ([, value]) => Number(value),
      );
    usage.residentMiB = Math.max(
      usage.residentMiB,
      ...valuesOf("container_memory_working_set_bytes").map((bytes) => Math.round(bytes / 2 ** 20)),
    );
    usage.cpuSeconds += valuesOf("container_cpu_usage_seconds_total").reduce(
      (sum, seconds) => sum + seconds,
      0,
    );
  }
  return usage;
}

/** The requests of all service accounts, which here are the two operators and the two real agents. */
async function operatorRequests(): Promise<{ all: number; statusWrites: number }> {
  const metrics = await kubectl("get", "--raw", "/metrics");
  const total = (pattern: RegExp): number =>
    Array.from(metrics.matchAll(pattern), ([, count]) => Number(count)).reduce(
      (sum, count) => sum + count,
      0,
    );
  return {
    all: total(
      /^apiserver_flowcontrol_dispatched_requests_total\{flow_schema="service-accounts".*\} (\S+)/gm,
    ),
    statusWrites: total(
      /^apiserver_request_total\{.*resource="tracegadgets".*subresource="status".*\} (\S+)/gm,
    ),
  };
}

async function measure(nodes: number): Promise<object> {
  const isSettled = (): boolean =>
    agents.traces
      .all()
      .filter(
        ({ status }) =>
          status?.phase === "Running" && status.containers.traced === (nodes * PODS_PER_NODE) / TRACES,
      ).length === TRACES;
  const create = (index: number): Promise<unknown> =>
    client.send("POST", collectionPath(`team-${index % NAMESPACES}`), {
      apiVersion: API_VERSION,
      kind: "TraceGadget",
      metadata: { name: `trace-${index}` },
      spec: { gadget: "trace-gc", selector: { matchLabels: { app: `app-${index}` } } },
    });
  await secondsUntil("the agents' connections", () => agents.connections >= 2 * nodes);
  const [, convergeSeconds] = await Promise.all([
    each(0, TRACES, create),
    secondsUntil("every trace to run", isSettled),
  ]);

  const [before, usageBefore] = [await operatorRequests(), await usageOf("operator")];
  await sleep(STEADY_MS);
  const [after, usage] = [await operatorRequests(), await usageOf("operator")];
  agents.streamed.clear();
  await kubectl("tracegadget", "logs", "trace-0", "-n", "team-0");
  const { items } = await client.get<V1PodList>(
    `/api/v1/namespaces/${SYSTEM}/pods?labelSelector=app.kubernetes.io/component=operator`,
  );
  const perSecond = (count: number): number => Math.round((count * 10_000) / STEADY_MS) / 10;
  const result = {
    nodes,
    pods: nodes * PODS_PER_NODE,
    convergeSeconds,
    operatorMiB: usage.residentMiB,
    operatorMillicores: Math.round(((usage.cpuSeconds - usageBefore.cpuSeconds) * 1e6) / STEADY_MS),
    operatorRestarts: items.reduce(
      (sum, { status }) => sum + (status?.containerStatuses?.[0]?.restartCount ?? 0),
      0,
    ),
    realAgentMiB: (await usageOf("agent")).residentMiB,
    requestsPerSecond: perSecond(after.all - before.all),
    statusWritesPerSecond: perSecond(after.statusWrites - before.statusWrites),
    largestStatusBytes: Math.max(...agents.traces.all().map(({ status }) => JSON.stringify(status).length)),
    nodesStreamed: agents.streamed.size,
    nodesWithPods: agents.pods
      .values()
      .filter((pods) => pods.some(({ labels }) => labels.app === "app-0"))
      .toArray().length,
  };
  await kubectl("delete", "tg", "--all", "-A", "--wait=false");
  await secondsUntil("the traces to go", () => agents.traces.all().length === 0);
  return result;
}

await agents.start(SYSTEM);
await each(0, NAMESPACES, (index) =>
  client.send("POST", "/api/v1/namespaces", { metadata: { name: `team-${index}` } }),
);
await sleep(5000);
let made = 0;
for (const nodes of process.argv.slice(2).map(Number)) {
  await each(made, nodes, addNode);
  made = nodes;
  console.log(await measure(nodes));
}
process.exit(0);
