// Each test here starts on a cluster without tracegadget, and installs it in its own way.
import { expect } from "vitest";
import { helm, idle, kubectl, Namespace, nodeNames, pod, SYSTEM_NAMESPACE } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { tenantOf } from "../support/registration.ts";

const CLUSTER_WIDE =
  "crd,clusterrole,clusterrolebinding,rolebinding,validatingwebhookconfiguration,priorityclass";

/** Gives a namespace for workloads. The chart's own namespace is new and empty. */
export async function freshCluster(context) {
  await kubectl(["create", "namespace", SYSTEM_NAMESPACE]);
  context.onTestFinished(async () => {
    await kubectl(["delete", "namespace", SYSTEM_NAMESPACE, "--timeout=150s"]);
    await kubectl(["delete", "-A", "-l", "app.kubernetes.io/name=tracegadget", CLUSTER_WIDE]);
  });
  return Namespace.create(context);
}

export const installOrUpgrade = (...flags) =>
  helm(["upgrade", "--install", "tracegadget", "charts/tracegadget", "-n", SYSTEM_NAMESPACE, ...flags]);

export async function gatewayCheck(shop, ...flags) {
  const { stdout } = await shop.plugin("doctor", "-o", "json", ...flags);
  return JSON.parse(stdout).find(({ name }) => name === "gateway");
}

/** Gives the flags with which to be a user who has only that namespace. */
export async function withPodOnEachNode(shop) {
  await shop.startPods(
    ...(await nodeNames()).map((nodeName) => pod(`on-${nodeName}`, [idle()], { nodeName })),
  );
  return (await tenantOf(shop)).flags;
}

/** The whole path works: a trace starts on every node, and its results come back. */
export async function expectTracing(shop, ...flags) {
  const run = await shop.plugin("run", "snapshot-process", "-o", "json", ...flags);
  // An agent that an upgrade replaces meanwhile takes its snapshot again.
  const nodes = new Set(run.events.map(({ k8s }) => k8s.node));
  expect({ nodes, said: run.stderr }).toEqual({
    nodes: new Set(await nodeNames()),
    said: expect.not.stringMatching(/^error/m),
  });
}

export const untilGateway = (shop, detail, ...flags) =>
  eventually(async () => expect((await gatewayCheck(shop, ...flags)).detail).toMatch(detail), 150_000);
