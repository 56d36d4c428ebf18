// The test cluster, from inside its control plane's network.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent } from "node:https";
import { promisify } from "node:util";
import type { V1Container, V1Pod, V1PodList } from "@kubernetes/client-node";
import { processScope } from "../../agent/local/local-scope.ts";
import { VERSION } from "../../base/installation.ts";
import { API_VERSION, collectionPath, tracePath } from "../../crds/names.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import type { Trace } from "../../crds/trace.ts";
import { KubeClient } from "../../kube/client.ts";
import { until } from "./processes.ts";

export const PATIENCE_MS = 600_000;
export const NODE = "n1";
const NAMESPACE = "default";

const [ca, cert, key] = ["ca.crt", "admin.crt", "admin.key"].map((name) =>
  readFileSync(`.cluster/pki/${name}`),
);
const agent = new Agent({ ca, cert, key, keepAlive: true, maxSockets: 32 });

export const client = new KubeClient({
  server: "https://10.201.0.1:6443",
  timeoutMs: PATIENCE_MS,
  options: () => Promise.resolve({ agent }),
});

export async function kubectl(...args: string[]): Promise<string> {
  return (await promisify(execFile)("kubectl", args, { maxBuffer: 1e8 })).stdout;
}

/** The cluster's own processes whose command line has this text, and if given, whose cgroups have that one. */
export function processesOf(command: string, cgroup = ""): number[] {
  const has = (pid: number, file: string, text: string): boolean => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, "latin1").includes(text);
    } catch {
      return false;
    }
  };
  const all = processScope(Number(process.env.CLUSTER_PID))
    .workloads()
    .flatMap((workload) => workload.processes());
  return all.filter((pid) => has(pid, "cmdline", command) && has(pid, "cgroup", cgroup));
}

/** A container's process, and all the others in its cgroups. */
export function withHelpers(pid: number): number[] {
  return processesOf("", readFileSync(`/proc/${pid}/cgroup`, "latin1"));
}

/** A pod's main process. */
export interface PodProcess {
  podUid: string;
  pid: number;
}

export async function findAgent(): Promise<PodProcess> {
  await kubectl("rollout", "status", "-n", "tracegadget", "daemonset/tracegadget-agent");
  const query = `labelSelector=app.kubernetes.io/component=agent&fieldSelector=spec.nodeName=${NODE}`;
  const { items } = await client.get<V1PodList>(`/api/v1/pods?${query}`);
  const podUid = items[0]?.metadata?.uid ?? "";
  return { podUid, pid: processesOf("build/agent.cjs", podUid)[0] ?? 0 };
}

export async function agentPid(): Promise<number> {
  return (await findAgent()).pid;
}

/** Starts a Node that does nothing, from the agent's own image. */
export async function startBareNode(): Promise<PodProcess & AsyncDisposable> {
  const command = ["node", "-e", "setInterval(() => {}, 1000)"];
  const image = `localhost/tracegadget:${VERSION}`;
  const podUid = await startPod("bare-node", [{ name: "node", image, command }], "tracegadget");
  return {
    podUid,
    pid: processesOf("setInterval", podUid)[0] ?? 0,
    [Symbol.asyncDispose]: async () => {
      await kubectl("delete", "-n", "tracegadget", "pod/bare-node");
    },
  };
}

interface KubeletSummary {
  pods: { podRef: { uid: string }; containers: { memory?: { workingSetBytes?: number } }[] }[];
}

/** What `kubectl top` would show for the pod, and what the kubelet evicts by. */
export async function workingSetMiBOf(podUid: string): Promise<number> {
  const path = `/api/v1/nodes/${NODE}/proxy/stats/summary?only_cpu_and_memory=true`;
  const pod = (await client.get<KubeletSummary>(path)).pods.find(({ podRef }) => podRef.uid === podUid);
  return (pod?.containers[0]?.memory?.workingSetBytes ?? Number.NaN) / 2 ** 20;
}

/** `setting` is a chart value, as `--set` takes it. */
export async function restartAgents(setting: string): Promise<void> {
  const stamp = `at-${Date.now()}`;
  const values = `${setting},agent.podAnnotations.restarted=${stamp}`;
  await promisify(execFile)("helm", [
    "upgrade",
    "tracegadget",
    "charts/tracegadget",
    "-n",
    "tracegadget",
    "--reuse-values",
    "--wait",
    "--set",
    values,
  ]);
  await until(
    "the new agents",
    async () => (await kubectl("get", "daemonsets", "-n", "tracegadget", "-o", "json")).includes(stamp),
    500,
  );
  await agentPid();
}

/** Resolves with the pod's UID. */
async function startPod(name: string, containers: V1Container[], namespace = NAMESPACE): Promise<string> {
  const { metadata } = await client.send<V1Pod>("POST", `/api/v1/namespaces/${namespace}/pods`, {
    metadata: { name },
    spec: { nodeName: NODE, containers, terminationGracePeriodSeconds: 1 },
  });
  await kubectl("wait", "--for=condition=Ready", "--timeout=300s", "-n", namespace, `pod/${name}`);
  return metadata?.uid ?? "";
}

/** Resolves with the storms' processes. */
export async function startStormPod(name: string, count: number): Promise<number[]> {
  const container = {
    image: "localhost/tracegadget-workloads:1",
    command: ["/workloads/storm"],
    stdin: true,
  };
  const containers = Array.from({ length: count }, (_, index) => ({ name: `c${index}`, ...container }));
  return processesOf("/workloads/storm", await startPod(name, containers));
}

export function tell(pid: number, line: string): void {
  writeFileSync(`/proc/${pid}/fd/0`, `${line}\n`);
}

export function traceDocument(name: string, spec: TraceSpec): object {
  return { apiVersion: API_VERSION, kind: "TraceGadget", metadata: { name }, spec };
}

export async function statusOf(name: string): Promise<Trace["status"]> {
  return (await client.get<Trace>(tracePath({ namespace: NAMESPACE, name }))).status;
}

export async function whenReady(name: string): Promise<void> {
  await until(`trace ${name}`, async () => (await statusOf(name))?.phase === "Running", 10);
}

export async function deleteTrace(name: string): Promise<void> {
  await client.send("DELETE", tracePath({ namespace: NAMESPACE, name }));
}

export async function startTrace(name: string, spec: TraceSpec): Promise<AsyncDisposable> {
  await client.send("POST", collectionPath(NAMESPACE), traceDocument(name, spec));
  await whenReady(name);
  return { [Symbol.asyncDispose]: () => deleteTrace(name) };
}
