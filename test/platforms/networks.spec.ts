// The networks of managed clusters, as firewall rules around a real API server.
import { expect, it } from "vitest";
import {
  componentPods,
  fault,
  kubectl,
  SYSTEM_NAMESPACE,
  tryKubectl,
  untilRegistered,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { expectNamespacesToGo, isRegistered } from "../support/registration.ts";
import { system } from "../support/system-pods.ts";
import {
  expectTracing,
  freshCluster,
  gatewayCheck,
  installOrUpgrade,
  untilGateway,
  withPodOnEachNode,
} from "./support.ts";

async function behindFirewall(context, ...rule) {
  const shop = await freshCluster(context);
  context.onTestFinished(() => fault("unblock-gateway"));
  await fault(...rule);
  return { shop, tenant: await withPodOnEachNode(shop) };
}

it("works with default values where the API server reaches only 443 and 10250, as on private GKE", async (context) => {
  const { shop, tenant } = await behindFirewall(context, "allow-only", "443,10250");
  await installOrUpgrade("--wait");
  await untilRegistered();
  await expectTracing(shop, ...tenant);

  await installOrUpgrade("--set=operator.port=8443", "--wait");
  await untilGateway(shop, /cannot reach port 8443 .*operator\.port/, ...tenant);
});

it("works on the node's network where the API server reaches no pod, as on EKS with an overlay", async (context) => {
  const { shop, tenant } = await behindFirewall(context, "block-gateway");
  await installOrUpgrade("--wait");
  await untilGateway(
    shop,
    /cannot reach port 10250 .*port-forward, which you may use.*operator\.hostNetwork=true/,
  );
  await Promise.all([expectTracing(shop), expectNamespacesToGo()]);

  const onHost = "--set=operator.hostNetwork=true,metrics.enabled=true";
  await installOrUpgrade(onHost, "--wait");
  await untilRegistered();
  await expectTracing(shop, ...tenant);

  // Every node's ports are taken now, so this shows that a rollout needs no spare node.
  await installOrUpgrade(onHost, "--set=gateway.aggregation=false", "--wait");
  await untilGateway(shop, /as aggregation is off/);
  await expectTracing(shop);
  // Any other program on the node's network can reach this loopback.
  const [{ metadata }] = await componentPods("operator");
  const script = `for (const url of ["8444/apis/stream.tracegadget.dev/v1alpha1/nodechecks", "9745/metrics"])
    console.log(String((await fetch("http://127.0.0.1:" + url)).status));`;
  expect(await system("exec", metadata.name, "--", "node", "-e", script)).toBe("503\n200\n");
});

it("streams through a port-forward while the API is registered but unreachable", async (context) => {
  const shop = await freshCluster(context);
  const tenant = await withPodOnEachNode(shop);
  await installOrUpgrade("--wait");
  await untilRegistered();
  // Without this right nobody withdraws the API, so the moments before that last.
  const roles = ["tracegadget-operator", "tracegadget-watchdog"];
  for (const name of roles) {
    const role = JSON.parse(await kubectl(["get", "clusterrole", name, "-o", "json"]));
    for (const rule of role.rules) if (rule.resources.includes("apiservices")) rule.verbs = ["get"];
    await kubectl(["replace", "-f", "-"], JSON.stringify(role));
  }
  context.onTestFinished(() =>
    fault("unblock-gateway").then(() => kubectl(["delete", "clusterrole", roles[1]])),
  );
  await fault("block-gateway");
  await system("annotate", "service", "tracegadget-operator", "checked=now");
  const registration = "apiservice/v1alpha1.stream.tracegadget.dev";
  await kubectl(["wait", "--for=condition=Available=false", "--timeout=90s", registration]);

  await expectTracing(shop);
  const condition =
    /API is unavailable, as the API server cannot reach port 10250 .*failing or missing response/;
  for (const flags of [[], tenant]) {
    const { ok, detail } = await gatewayCheck(shop, ...flags);
    expect([ok, detail, detail]).toEqual([
      false,
      expect.stringMatching(condition),
      expect.stringContaining("to mend it"),
    ]);
  }
  expect(await isRegistered()).toBe(true);
});

it("works under default-deny rules with its own NetworkPolicies, and says so without them", {
  timeout: 900_000,
}, async (context) => {
  const shop = await freshCluster(context);
  const tenant = await withPodOnEachNode(shop);
  await fault("enforce-policies");
  await installOrUpgrade("--wait", "--set=agent.mode=always");
  await untilRegistered();
  const denial = {
    apiVersion: "networking.k8s.io/v1",
    kind: "NetworkPolicy",
    metadata: { name: "default-deny", namespace: SYSTEM_NAMESPACE },
    spec: { podSelector: {}, policyTypes: ["Ingress", "Egress"] },
  };
  await kubectl(["create", "-f", "-"], JSON.stringify(denial));
  await untilGateway(shop, /networkPolicy\.enabled/);

  // New pods have no connections from before the rules.
  await installOrUpgrade(
    "--wait",
    "--set=agent.mode=always,networkPolicy.enabled=true,podLabels.round=second",
  );
  await untilRegistered();
  await system("rollout", "status", "--timeout=150s", "daemonset/tracegadget-agent");
  await expectTracing(shop, ...tenant);
  const doctor = await shop.plugin("doctor");
  expect([doctor.code, doctor.stdout]).toEqual([
    0,
    expect.stringContaining("answers through the API server"),
  ]);

  const reaches = async ({ status }, port) =>
    (
      await tryKubectl([
        "exec",
        "-n",
        shop.name,
        "on-n1",
        "--",
        "nc",
        "-w",
        "2",
        status.podIP,
        port,
        "-e",
        "true",
      ])
    ).code === 0;
  const [[operator], [agent]] = [await componentPods("operator"), await componentPods("agent")];
  await eventually(async () =>
    expect([
      await reaches(operator, "10250"),
      await reaches(operator, "8080"),
      await reaches(agent, "8443"),
    ]).toEqual([true, false, false]),
  );
});
