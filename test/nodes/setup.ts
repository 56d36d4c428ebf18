import { helm, kubectl, SYSTEM_NAMESPACE, untilRegistered } from "../support/cluster.ts";
import { NODE, RUNTIMES } from "./node.ts";

/** The chart stays installed afterwards, so that another run on this cluster need not wait for the agent again. */
export async function setup() {
  if (!process.env.TEST_KUBECONFIG) throw new Error("Run these tests with `make test-nodes`.");
  if (!(await kubectl(["get", "node", NODE, "-o", "jsonpath={.spec.taints}"])).includes("emulated"))
    throw new Error("These tests need the cluster of `make nodes-up`.");
  const items = RUNTIMES.map((name) => ({
    apiVersion: "node.k8s.io/v1",
    kind: "RuntimeClass",
    metadata: { name },
    handler: name,
  }));
  await kubectl(["apply", "-f", "-"], JSON.stringify({ apiVersion: "v1", kind: "List", items }));
  // No value is set, so that the chart's defaults are what is tested.
  await helm([
    "upgrade",
    "--install",
    "tracegadget",
    "charts/tracegadget",
    "-n",
    SYSTEM_NAMESPACE,
    "--create-namespace",
    "--wait",
  ]);
  await untilRegistered();
}
