import { install, kubectl, RECEIVER_NAMESPACE, uninstall } from "../support/cluster.ts";

export async function setup() {
  if (!process.env.TEST_KUBECONFIG)
    throw new Error("Run these tests with `make test-cluster`, or set TEST_KUBECONFIG.");
  await install();
}

export async function teardown() {
  await uninstall();
  await kubectl(["delete", "namespace", RECEIVER_NAMESPACE, "--wait=false", "--ignore-not-found"]);
}
