import { afterAll, beforeEach, expect, it } from "vitest";
import {
  getJson,
  helm,
  idle,
  install,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  REGISTRATION,
  tryKubectl,
  uninstall,
  untilRegistered,
} from "../support/cluster.ts";
import { agentPods, expectNoAgents, upgradeIn } from "../support/installing.ts";
import { accountOf, NUMBERED_TRACE, numberedPod } from "../support/numbered.ts";
import { eventually } from "../support/programs.ts";
import { isRegistered, tenantOf } from "../support/registration.ts";

beforeEach(async () => {
  await uninstall();
  await expectNoAgents();
});
afterAll(install);

const installIn = (namespace, ...flags) =>
  helm(["install", "tracegadget", "charts/tracegadget", "-n", namespace, "--wait", ...flags]);

it("shows each collection of a Java pod and a Python pod, after a plain helm install", async (context) => {
  const shop = await Namespace.create(context);
  await shop.kubectl(["apply", "-f", "examples/workloads.yaml"]);

  await helm(["install", "tracegadget", "charts/tracegadget", "-n", "tracegadget", "--create-namespace"]);
  await shop.kubectl(["apply", "-f", "examples/gc.yaml"]);
  await shop.kubectl(["wait", "--for=condition=Ready", "tracegadget/gc"]);
  const logs = shop.startPlugin("logs", "gc", "-f");

  await shop.kubectl(["wait", "--for=condition=Available", "deployment", "--all"]);
  for (const [owner, name, language] of [
    ["orders", "java", "jvm"],
    ["billing", "python", "python"],
  ]) {
    const [{ metadata, spec }] = (await shop.get("pods", "-l", `app=${owner}`)).items;
    const cells = [
      spec.nodeName,
      shop.name,
      metadata.name,
      name,
      `Deployment/${owner}`,
      "\\d+",
      ".*",
      language,
      "pause",
    ];
    await logs.until(new RegExp(`^[\\d:.]+ +${cells.join(" +")} `, "m"));
  }
  expect(logs.lines[0]).toMatch(/^TIME +NODE +NAMESPACE +POD +CONTAINER +OWNER .* DURATION/);
  expect((await logs.stop()).code).toBe(0);
  await eventually(async () =>
    expect(await shop.kubectl(["get", "tg"])).toMatch(
      /GADGET +PHASE +SELECTED +TRACED +EVENTS +LOST +AGE\ngc +trace-gc +Running +2 +2 /,
    ),
  );
});

it("runs agents only while a trace exists, in any namespace, and uninstalls cleanly", async (context) => {
  const [home, shop] = [await Namespace.create(context), await Namespace.create(context)];
  context.onTestFinished(() => uninstall(home.name));
  const absent = await shop.plugin("run", "trace-gc");
  expect([absent.code, absent.stderr]).toEqual([1, expect.stringMatching(/not installed.*helm install/)]);

  const { stdout: notes } = await installIn(home.name, "--set", "agent.idleTimeout=2s");
  expect(notes).toContain(`kubectl label namespace ${home.name} pod-security`);
  expect(await agentPods()).toEqual([]);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  expect((await agentPods()).map(({ spec }) => spec.nodeName)).toEqual(
    expect.arrayContaining(await nodeNames()),
  );
  await shop.kubectl(["delete", "tg", "exec"]);
  await expectNoAgents();

  await upgradeIn(home.name, "--set", "agent.mode=always", "--wait");
  await untilRegistered();
  await eventually(async () => expect(await agentPods()).not.toEqual([]));
  await uninstall(home.name);
  const kinds =
    "daemonsets,deployments,secrets,leases,crds,apiservices,validatingwebhookconfigurations,clusterroles,rolebindings,priorityclasses";
  await eventually(async () =>
    expect(await kubectl(["get", kinds, "-A", "-o", "name"])).not.toContain("tracegadget"),
  );
});

it("upgrades from the released chart with a stream open, and then turns aggregation off", async (context) => {
  const [shop, [node]] = [await Namespace.create(context), await nodeNames()];
  const released = "test/cluster/released/tracegadget-0.1.0.tgz";
  await helm(["install", "tracegadget", released, "-n", "tracegadget", "--create-namespace", "--wait"]);
  await shop.startTrace("exec", NUMBERED_TRACE);
  await shop.startPods(numberedPod(node));
  const tenant = await tenantOf(shop);
  const live = shop.startPlugin("logs", "exec", "-f", "-o", "json", ...tenant.flags);
  await live.until(/"type":"event"/);
  const former = (await getJson(["pods", "-n", "tracegadget"])).items.map(
    ({ metadata }) => `pod/${metadata.name}`,
  );

  await upgradeIn("tracegadget", "--reuse-values", "--wait");
  await kubectl(["wait", "-n", "tracegadget", "--for=delete", "--timeout=150s", ...former]);
  const { last } = accountOf(live.records, node);
  await eventually(() => expect(accountOf(live.records, node).last).toBeGreaterThan(last + 5));
  await untilRegistered();
  expect([accountOf(live.records, node).faults, live.code]).toEqual([[], undefined]);
  expect((await shop.logs("exec", ...tenant.flags)).events).not.toEqual([]);
  expect((await helm(["get", "manifest", "tracegadget", "-n", "tracegadget"])).stdout).not.toContain(
    "kind: APIService",
  );
  expect((await getJson([REGISTRATION])).metadata.ownerReferences).toMatchObject([{ kind: "ClusterRole" }]);

  await upgradeIn("tracegadget", "--reuse-values", "--set", "gateway.aggregation=false", "--wait");
  await shop.startPods(pod("web", [idle()]));
  await eventually(async () => expect(await isRegistered()).toBe(false));
  expect((await shop.plugin("run", "snapshot-process", "web", "-o", "json")).events).toMatchObject([
    { proc: { comm: "sleep" } },
  ]);
  expect((await shop.plugin("doctor")).stdout).toMatch(
    /gateway +ok +answers through a port-forward.*uprobes +ok/s,
  );
  expect((await shop.plugin("bpftrace", "-e", "BEGIN {}")).stderr).toMatch(
    /not in the default image.*bpftrace\.enabled=true/,
  );
});

it("refuses a misspelt chart value", async () => {
  const error = await helm(["template", "charts/tracegadget", "--set", "agent.mdoe=always"]).catch(
    (thrown) => thrown,
  );
  expect(error.message).toContain("mdoe");
  expect((await tryKubectl(["tracegadget", "doctor"])).stdout).toMatch(
    /resources +FAILED +tracegadget is not installed/,
  );
});
