// What an agent's CPU request buys on a node whose other pods have requested the rest, and use all they can.
import type { V1Node, V1Pod, V1PodList } from "@kubernetes/client-node";
import { sleep } from "../base/timing.ts";
import { collectionPath } from "../crds/names.ts";
import type { TraceRecord } from "../stream/records.ts";
import { Running, TRACEGADGET, until } from "./support/processes.ts";
import { Results } from "./support/results.ts";
import { client, kubectl, NODE, restartAgents, traceDocument } from "./support/test-cluster.ts";

const REQUESTS_MILLICORES = [20, 100, 200, 400];
const BUSY_PODS = 8;
const ROUNDS = 3;
/** Below this request a round takes minutes, so there is only one. */
const QUICK_MILLICORES = 100;
const TRACING_MS = 15_000;
const PODS_PATH = "/api/v1/namespaces/default/pods";

async function startPod(
  name: string,
  command: string[],
  { millicores = 0, role = name } = {},
): Promise<void> {
  const resources = { requests: { cpu: `${millicores}m` } };
  await client.send("POST", PODS_PATH, {
    metadata: { name, labels: { role } },
    spec: {
      nodeName: NODE,
      terminationGracePeriodSeconds: 0,
      containers: [{ name: "app", image: "localhost/tracegadget-workloads:1", command, resources }],
    },
  });
}

/** Fills what the agent and the traced pods leave of the node's CPU. */
async function saturate(takenMillicores: number): Promise<AsyncDisposable> {
  const { status } = await client.get<V1Node>(`/api/v1/nodes/${NODE}`);
  const cores = Number(status?.allocatable?.cpu);
  const millicores = Math.floor((cores * 1000 - takenMillicores) / BUSY_PODS);
  const command = ["sh", "-c", `for i in $(seq ${cores}); do while :; do :; done & done; wait`];
  for (let index = 0; index < BUSY_PODS; index++)
    await startPod(`busy-${index}`, command, { millicores, role: "busy" });
  await kubectl("wait", "--for=condition=Ready", "--timeout=300s", "pods", "--all");
  return {
    async [Symbol.asyncDispose]() {
      await kubectl("delete", "pods", "-l", "role=busy");
    },
  };
}

async function agentPod(): Promise<V1Pod | undefined> {
  const query = `labelSelector=app.kubernetes.io/component=agent&fieldSelector=spec.nodeName=${NODE}`;
  return (await client.get<V1PodList>(`/api/v1/pods?${query}`)).items[0];
}

/** From the container's start until the kubelet sees it ready, which it states in whole seconds. */
async function replaceAgent(): Promise<{ address: string; seconds: number }> {
  await kubectl("delete", "pod", "-n", "tracegadget", (await agentPod())?.metadata?.name ?? "");
  const stateOf = async () => (await agentPod())?.status?.containerStatuses?.[0];
  await until("the agent", async () => (await stateOf())?.ready === true, 200);
  const startedMs = new Date((await stateOf())?.state?.running?.startedAt ?? 0).getTime();
  return { address: (await agentPod())?.status?.podIP ?? "", seconds: (Date.now() - startedMs) / 1000 };
}

/** Asks as the kubelet's liveness probe does, but without pause or time limit. */
async function slowestAnswerSeconds(address: string, signal: AbortSignal): Promise<number> {
  let slowestMs = 0;
  while (!signal.aborted) {
    const askedMs = performance.now();
    await fetch(`http://${address}:8080/healthz`, { headers: { Connection: "close" } }).catch(
      () => undefined,
    );
    slowestMs = Math.max(slowestMs, performance.now() - askedMs);
    await sleep(1000, signal);
  }
  return slowestMs / 1000;
}

/** Waits by a watch, because polling would take CPU from the node. */
async function startTraces(...gadgets: string[]): Promise<number> {
  const startedMs = performance.now();
  const selector = { matchLabels: { role: "traced" } };
  for (const gadget of gadgets)
    await client.send("POST", collectionPath("default"), traceDocument(gadget, { gadget, selector }));
  await kubectl("wait", "--for=condition=Ready", "--timeout=900s", "tracegadgets", "--all");
  return (performance.now() - startedMs) / 1000;
}

async function measureRound(): Promise<Record<string, number>> {
  const { address, seconds } = await replaceAgent();
  const done = new AbortController();
  const slowest = slowestAnswerSeconds(address, done.signal);
  const first = await startTraces("trace-exec");
  await using stream = new Running([TRACEGADGET, "logs", "trace-exec", "-f", "-o", "json"]);
  let output = "";
  stream.child.stdout?.on("data", (text: Buffer) => (output += text.toString()));
  const more = await startTraces("trace-gc", "trace-open", "profile-cpu");
  await sleep(TRACING_MS);
  done.abort();
  const records = output
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line) as TraceRecord);
  await kubectl("delete", "tracegadgets", "--all");
  return {
    "Agent's start, s": seconds,
    "First trace, s": first,
    "Three more, s": more,
    "Slowest health check, s": await slowest,
    "Times unreachable": records.filter((it) => it.type === "notice" && it.data.reason === "NodeUnreachable")
      .length,
    Restarts: (await agentPod())?.status?.containerStatuses?.[0]?.restartCount ?? Number.NaN,
  };
}

const traced = { millicores: 50, role: "traced" };
await startPod("java", ["java", "-Xmx128m", "-Xmn16m", "-cp", "/workloads", "Churn"], traced);
await startPod("shell", ["sh", "-c", "while sleep 0.2; do :; done"], traced);
await kubectl("wait", "--for=condition=Ready", "--timeout=300s", "pods", "--all");
const results = new Results("Agent's CPU request");
await results.interleave({ "An idle node": measureRound }, ROUNDS);
for (const millicores of REQUESTS_MILLICORES) {
  await restartAgents(`agent.resources.requests.cpu=${millicores}m`);
  await using _busy = await saturate(millicores + 2 * traced.millicores);
  await results.interleave({ [`${millicores}m`]: measureRound }, millicores < QUICK_MILLICORES ? 1 : ROUNDS);
}
results.print();
