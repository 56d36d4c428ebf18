// Installing and upgrading as GitOps tools and Helm 4 do, and under the policies that clusters enforce.
import { expect, it } from "vitest";
import { manifests } from "../support/chart.ts";
import {
  componentPods,
  getJson,
  helm,
  idle,
  kubectl,
  pod,
  SYSTEM_NAMESPACE,
  trace,
  tryKubectl,
  untilRegistered,
} from "../support/cluster.ts";
import { eventually, temporaryFolder } from "../support/programs.ts";
import { isRegistered } from "../support/registration.ts";
import { system } from "../support/system-pods.ts";
import { expectTracing, freshCluster, installOrUpgrade, untilGateway, withPodOnEachNode } from "./support.ts";

it.for([[[]], [["--server-side"]]])(
  "runs from plain manifests, and never drifts from them, with %j",
  async ([mode], context) => {
    const shop = await freshCluster(context);
    const text = await manifests({ "networkPolicy.enabled": true });
    // Argo CD would leave a Lease out.
    expect(text).not.toMatch(/^kind: Lease/m);
    await kubectl(["apply", ...mode, "-f", "-"], text);
    const tenant = await withPodOnEachNode(shop);
    await untilRegistered();
    await expectTracing(shop, ...tenant);

    // By now the operator has written to the Secrets, the ConfigMap and the webhook.
    const contents = async () =>
      JSON.parse(await kubectl(["get", "-o", "json", "-f", "-"], text)).items.map((object) => ({
        ...object,
        metadata: object.metadata.generation,
        status: undefined,
      }));
    const before = await contents();
    const difference = await tryKubectl(["diff", ...mode, "-f", "-"], text);
    expect([difference.code, difference.stdout]).toEqual([0, ""]);
    await kubectl(["apply", ...mode, "-f", "-"], text);
    expect(await contents()).toEqual(before);
  },
);

it("upgrades to another version and back, after the operator has remade what it owns", async (context) => {
  const shop = await freshCluster(context);
  const tenant = await withPodOnEachNode(shop);
  await installOrUpgrade("--wait");
  await untilRegistered();
  await system("scale", "deployment/tracegadget-operator", "--replicas=0");
  await eventually(async () => expect(await isRegistered()).toBe(false));
  await system("delete", "secrets", "tracegadget-operator-tls", "tracegadget-agent-tls");
  await system("scale", "deployment/tracegadget-operator", "--replicas=2");
  await untilRegistered();

  const folder = temporaryFolder();
  await helm(["package", "charts/tracegadget", "--version=0.2.0", "--app-version=0.2.0", "-d", folder]);
  const release = ["tracegadget", "-n", SYSTEM_NAMESPACE, "--wait"];
  await helm([
    "upgrade",
    ...release,
    `${folder}/tracegadget-0.2.0.tgz`,
    "--server-side=true",
    "--set=image.tag=0.1.0,operator.port=443",
  ]);
  await untilRegistered();
  await expectTracing(shop, ...tenant);
  await helm(["rollback", ...release]);
  await untilRegistered();
  await expectTracing(shop, ...tenant);
});

it("upgrades from the released chart, which has the Lease, and rolls back to it", async (context) => {
  const shop = await freshCluster(context);
  const tenant = await withPodOnEachNode(shop);
  const release = ["tracegadget", "-n", SYSTEM_NAMESPACE, "--wait"];
  await helm(["install", ...release, "test/cluster/released/tracegadget-0.1.0.tgz"]);
  await installOrUpgrade("--wait");
  await untilRegistered();
  await expectTracing(shop, ...tenant);
  await helm(["rollback", ...release]);
  await untilRegistered();
  await expectTracing(shop, ...tenant);
});

it("needs nothing in kube-system when aggregation is off", async (context) => {
  const shop = await freshCluster(context);
  await withPodOnEachNode(shop);
  await installOrUpgrade("--set=gateway.aggregation=false", "--wait");
  const operator = `--as=system:serviceaccount:${SYSTEM_NAMESPACE}:tracegadget-operator`;
  expect(
    (
      await tryKubectl([
        "get",
        "configmap",
        "extension-apiserver-authentication",
        "-n",
        "kube-system",
        operator,
      ])
    ).stderr,
  ).toContain("Forbidden");
  await untilGateway(shop, /as aggregation is off/);
  await expectTracing(shop);
  expect(await system("logs", "-l", "app.kubernetes.io/component=operator", "--tail=-1")).not.toContain(
    "kube-system",
  );
});

it("says why agents cannot start, under Pod Security and on a full node, and evicts only if told to", async (context) => {
  const shop = await freshCluster(context);
  const enforce = (level) =>
    kubectl([
      "label",
      "--overwrite",
      "namespace",
      SYSTEM_NAMESPACE,
      `pod-security.kubernetes.io/enforce=${level}`,
    ]);
  const untilStatus = (message) =>
    eventually(async () => expect((await shop.status("exec")).conditions[0].message).toMatch(message));
  await enforce("restricted");
  await installOrUpgrade("--wait", "--set-json", 'operator.nodeSelector={"kubernetes.io/hostname":"n2"}');
  const cpu = (await getJson(["node", "n1"])).status.allocatable.cpu;
  await shop.startPods(pod("greedy", [{ ...idle(), resources: { requests: { cpu } } }], { nodeName: "n1" }));
  await shop.apply(trace("exec", { gadget: "trace-exec" }));
  await untilStatus(/was refused \(to allow it: kubectl label .*violates PodSecurity/);

  await enforce("privileged");
  await untilStatus(/the node is full.*priorityClass.preempt.*Insufficient cpu/);
  expect((await shop.get("pod", "greedy")).metadata.deletionTimestamp).toBeUndefined();
  await installOrUpgrade("--reuse-values", "--set=priorityClass.preempt=true");
  await eventually(async () => expect((await shop.get("pods")).items).toEqual([]), 150_000);
  await eventually(async () =>
    expect((await componentPods("agent")).map(({ status }) => status.phase)).toEqual(["Running", "Running"]),
  );
});
