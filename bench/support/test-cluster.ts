// The test cluster, from inside its control plane's network.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent } from "node:https";
import { promisify } from "node:util";
import type { V1Pod, V1PodList } from "@kubernetes/client-node";
import { processScope } from "../../agent/local/local-scope.ts";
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

/** The cluster's own processes whose command line has this text, and if given, whose cgroup has this UID. */
export function processesOf(command: string, podUid = ""): number[] {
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
  return all.filter((pid) => has(pid, "cmdline", command) && has(pid, "cgroup", podUid));
}

export async function agentPid(): Promise<number> {
  await kubectl("rollout", "status", "-n", "tracegadget", "daemonset/tracegadget-agent");
  const query = `labelSelector=app.kubernetes.io/component=agent&fieldSelector=spec.nodeName=${NODE}`;
  const { items } = await client.get<V1PodList>(`/api/v1/pods?${query}`);
  return processesOf("build/agent.cjs", items[0]?.metadata?.uid)[0] ?? 0;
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

/** Resolves with the storms' processes. */
export async function startStormPod(name: string, containers: number): Promise<number[]> {
  const container = {
    image: "localhost/tracegadget-workloads:1",
    command: ["/workloads/storm"],
    stdin: true,
  };
  const { metadata } = await client.send<V1Pod>("POST", `/api/v1/namespaces/${NAMESPACE}/pods`, {
    metadata: { name },
    spec: {
      nodeName: NODE,
      containers: Array.from({ length: containers }, (_, index) => ({ name: `c${index}`, ...container })),
    },
  });
  await kubectl("wait", "--for=condition=Ready", "--timeout=300s", `pod/${name}`);
  return processesOf("/workloads/storm", metadata?.uid);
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
