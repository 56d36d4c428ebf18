// Drives the cluster in TEST_KUBECONFIG with the real kubectl and helm.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "./paths.ts";
import { eventually, run, start, succeed } from "./programs.ts";

export const SYSTEM_NAMESPACE = "tracegadget";
export const RECEIVER_NAMESPACE = "tracegadget-test-receiver";
export const REGISTRATION = "apiservice/v1alpha1.stream.tracegadget.dev";
const TEST_GADGETS = { "test-calls": "test", "test-usdt": "test", "cgroup-programs": "examples" };

// Only the cluster sees the test gadgets, as with any that an administrator adds.
export const CLUSTER_ENV = {
  ...process.env,
  KUBECONFIG: process.env.TEST_KUBECONFIG,
  TRACEGADGET_GADGET_PATH: "",
  PATH: `${ROOT}/bin:${process.env.PATH}`,
};

const env = CLUSTER_ENV;

export const kubectl = async (args, input) => (await succeed(["kubectl", ...args], { env, input })).stdout;
export const tryKubectl = (args, input) => run(["kubectl", ...args], { env, input });
export const startKubectl = (args) => start(["kubectl", ...args], { env });
export const helm = (args) => succeed(["helm", ...args], { env });
export const fault = (...args) => succeed(["test/cluster/fault", ...args], { timeout: 900_000 });
export const getJson = async (args) => JSON.parse(await kubectl(["get", ...args, "-o", "json"]));
export const nodeNames = async () =>
  (await getJson(["nodes"])).items
    .filter(({ spec }) => !spec.taints?.length)
    .map(({ metadata }) => metadata.name);

export const componentPods = async (component) =>
  (
    await getJson(["pods", "-n", SYSTEM_NAMESPACE, "-l", `app.kubernetes.io/component=${component}`])
  ).items.filter(({ metadata }) => !metadata.deletionTimestamp);

/** The test cluster has no DNS, so the chart gets the address of the Service that will lead to a receiver. */
async function exportValues() {
  await tryKubectl(["create", "namespace", RECEIVER_NAMESPACE]);
  await tryKubectl(["create", "service", "clusterip", "receiver", "--tcp=4318", "-n", RECEIVER_NAMESPACE]);
  await tryKubectl([
    "create",
    "secret",
    "generic",
    "keys",
    "--from-literal=token=open-sesame",
    "--from-literal=X-Key=let-me-in",
    "-n",
    SYSTEM_NAMESPACE,
  ]);
  const { clusterIP } = (await getJson(["service", "receiver", "-n", RECEIVER_NAMESPACE])).spec;
  const endpoint = `http://${clusterIP}:4318`;
  const otlp = [
    { name: "collector", endpoint, protocol: "http/protobuf", headersSecret: "keys" },
    { name: "private", endpoint, namespaces: ["finance-*"] },
    // The agent's own loopback, where nothing listens.
    { name: "dead", endpoint: "http://127.0.0.1:1" },
  ];
  const exports = { otlp, otlpInterval: "2s", expireAfter: "3s", stdout: { enabled: true } };
  return `exports=${JSON.stringify(exports)},metrics={"enabled":true,"tokenSecret":"keys"}`;
}

/** The leader registers the gateway only after its pod is ready, so `helm --wait` does not cover that. */
export async function untilRegistered() {
  // The global set-up calls this too, where `eventually` does not work.
  for (const deadlineMs = Date.now() + 150_000; ; await sleep(200)) {
    const { code, stderr } = await tryKubectl(["get", "--raw", "/apis/stream.tracegadget.dev/v1alpha1"]);
    if (code === 0) return;
    if (Date.now() > deadlineMs) throw new Error(`the gateway is not registered: ${stderr}`);
  }
}

export async function install() {
  await tryKubectl(["create", "namespace", SYSTEM_NAMESPACE]);
  for (const [name, root] of Object.entries(TEST_GADGETS)) {
    const create = [
      "create",
      "configmap",
      name,
      `--from-file=build/${root}/gadgets/${name}`,
      "--dry-run=client",
      "-o",
      "json",
    ];
    await kubectl(["apply", "-n", SYSTEM_NAMESPACE, "--server-side", "-f", "-"], await kubectl(create));
  }
  const gadgets = `gadgetConfigMaps={${Object.keys(TEST_GADGETS).join(",")}},sensitiveGadgets={trace-io,capture-packets},bpftrace.enabled=true,bpftrace.maxScripts=4,quotas.tracesPerNode=40`;
  await helm([
    "upgrade",
    "--install",
    "tracegadget",
    "charts/tracegadget",
    "-n",
    SYSTEM_NAMESPACE,
    "--set",
    gadgets,
    "--set-json",
    await exportValues(),
    "--wait",
  ]);
  await untilRegistered();
}

export const reconfigure = (...flags) =>
  helm(["upgrade", "tracegadget", "charts/tracegadget", "-n", SYSTEM_NAMESPACE, "--reuse-values", ...flags]);

export const uninstall = (namespace = SYSTEM_NAMESPACE) =>
  helm(["uninstall", "tracegadget", "-n", namespace, "--ignore-not-found", "--wait"]);

export const container = (name, command, image = "workloads") => ({
  name,
  image: `localhost/tracegadget-${image}:1`,
  command: typeof command === "string" ? ["sh", "-c", command] : command,
});

export const pod = (name, containers, { labels, ...spec } = {}) => ({
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name, labels },
  spec: {
    containers,
    restartPolicy: "Never",
    terminationGracePeriodSeconds: 1,
    automountServiceAccountToken: false,
    ...spec,
  },
});

/**
 * For a pod that starts a container as another exits. Under load containerd may hand the new one to a
 * shim that is going away, and it then fails before its exec.
 */
export const UNTIL_STARTED = { restartPolicy: "OnFailure" };

export const trace = (name, spec, kind = "TraceGadget") => ({
  apiVersion: "tracegadget.dev/v1alpha1",
  kind,
  metadata: { name },
  spec,
});

/** A namespace that lasts for one test. */
export class Namespace {
  name = `test-${randomBytes(4).toString("hex")}`;

  static async create({ onTestFinished }) {
    const namespace = new Namespace();
    await kubectl(["create", "namespace", namespace.name]);
    onTestFinished(async () => {
      await tryKubectl([
        "delete",
        "tracegadgets,deployments,pods",
        "--all",
        "--wait=false",
        "-n",
        namespace.name,
      ]);
      await kubectl(["delete", "namespace", namespace.name, "--wait=false", "--ignore-not-found"]);
    });
    await eventually(() => namespace.kubectl(["get", "serviceaccount", "default"]));
    return namespace;
  }

  kubectl([verb, ...args], input) {
    return kubectl([verb, "-n", this.name, ...args], input);
  }

  apply(...items) {
    return this.kubectl(["apply", "-f", "-"], JSON.stringify({ apiVersion: "v1", kind: "List", items }));
  }

  async startPods(...pods) {
    await this.apply(...pods);
    await this.kubectl([
      "wait",
      "--for=condition=Ready",
      "--timeout=90s",
      ...pods.map(({ metadata }) => `pod/${metadata.name}`),
    ]);
  }

  async startTrace(name, spec) {
    await this.apply(trace(name, spec));
    await this.kubectl(["wait", "--for=condition=Ready", "--timeout=90s", `tracegadget/${name}`]);
  }

  /** Resolves once status describes the new spec. */
  async patchTrace(name, spec) {
    await this.kubectl(["patch", "tg", name, "--type=merge", "-p", JSON.stringify({ spec })]);
    return eventually(async () => {
      const { metadata, status } = await this.get("tg", name);
      if (status.observedGeneration !== metadata.generation || status.phase === "Pending")
        throw new Error("not applied yet");
    });
  }

  get(...args) {
    return getJson([...args, "-n", this.name]);
  }

  async status(name) {
    return (await this.get("tg", name)).status;
  }

  exec(podName, ...command) {
    return this.kubectl(["exec", podName, "--", ...command]);
  }

  plugin(...args) {
    return tryKubectl(["tracegadget", ...args, "-n", this.name]);
  }

  startPlugin(...args) {
    return startKubectl(["tracegadget", ...args, "--namespace", this.name]);
  }

  logs(name, ...flags) {
    return succeed(["kubectl", "tracegadget", "logs", name, "-o", "json", "-n", this.name, ...flags], {
      env,
    });
  }
}

export const idle = (name = "app") => container(name, ["sleep", "600"], "busybox");
