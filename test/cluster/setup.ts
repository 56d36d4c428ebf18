import { install, kubectl, nodeNames, RECEIVER_NAMESPACE, uninstall } from "../support/cluster.ts";

export async function setup() {
  if (!process.env.TEST_KUBECONFIG)
    throw new Error("Run these tests with `make test-cluster`, or set TEST_KUBECONFIG.");
  await install();
  // On one node, the tests that merge the results of several would pass without merging anything.
  if ((await nodeNames()).length < 2) throw new Error("These tests need two nodes that have no taints.");
}

export async function teardown() {
  await uninstall();
  await kubectl(["delete", "namespace", RECEIVER_NAMESPACE, "--wait=false", "--ignore-not-found"]);
}
