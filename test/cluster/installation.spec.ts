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
  trace,
  tryKubectl,
  uninstall,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const agentPods = async () =>
  (await getJson(["pods", "-A", "-l", "app.kubernetes.io/component=agent"])).items;

const expectNoAgents = () => eventually(async () => expect(await agentPods()).toEqual([]));

beforeEach(async () => {
  await uninstall();
  await expectNoAgents();
});
afterAll(install);

const REGISTRATION = "apiservice/v1alpha1.stream.tracegadget.dev";
const installIn = (namespace, ...flags) =>
  helm(["install", "tracegadget", "charts/tracegadget", "-n", namespace, "--wait", ...flags]);

async function expectNamespacesToGo(context) {
  const { name } = await Namespace.create(context);
  expect((await tryKubectl(["delete", "namespace", name, "--timeout=120s"])).code).toBe(0);
}

it("shows each collection of a Java pod and a Python pod, by the README's steps", async (context) => {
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

  await helm([
    "upgrade",
    "tracegadget",
    "charts/tracegadget",
    "-n",
    home.name,
    "--set",
    "agent.mode=always",
    "--wait",
  ]);
  await eventually(async () => expect(await agentPods()).not.toEqual([]));
  await uninstall(home.name);
  const kinds =
    "daemonsets,deployments,secrets,leases,crds,apiservices,validatingwebhookconfigurations,clusterroles,rolebindings";
  await eventually(async () =>
    expect(await kubectl(["get", kinds, "-A", "-o", "name"])).not.toContain("tracegadget"),
  );
});

it("blocks no deletion when scaled to zero or when its namespace is deleted, and names the fix when it has crashed", async (context) => {
  const [home, shop] = [await Namespace.create(context), await Namespace.create(context)];
  context.onTestFinished(() =>
    kubectl([
      "delete",
      "--ignore-not-found",
      "-l",
      "app.kubernetes.io/name=tracegadget",
      "-A",
      "crd,apiservice,clusterrole,clusterrolebinding,rolebinding,validatingwebhookconfiguration",
    ]),
  );
  const scale = (replicas) =>
    home.kubectl(["scale", "deployment/tracegadget-operator", `--replicas=${replicas}`]);
  await installIn(home.name);
  await shop.apply(trace("left", { gadget: "trace-exec", nodeSelector: { node: "gone" } }));

  await scale(0);
  await kubectl(["wait", "--for=delete", "--timeout=60s", REGISTRATION]);
  await shop.kubectl(["delete", "tg", "left", "--timeout=30s"]);
  await expectNamespacesToGo(context);
  await scale(2);
  await eventually(() => kubectl(["wait", "--for=condition=Available", "--timeout=1s", REGISTRATION]));

  // To the API server this is as if every replica had crashed.
  await home.kubectl([
    "patch",
    "service",
    "tracegadget-operator",
    "-p",
    '{"spec":{"selector":{"no":"pod"}}}',
  ]);
  await eventually(async () =>
    expect((await shop.plugin("doctor")).stdout).toMatch(
      /gateway +FAILED.*kubectl delete apiservice v1alpha1\.stream\.tracegadget\.dev/,
    ),
  );

  await kubectl(["delete", "namespace", home.name, "--timeout=150s"]);
  expect((await tryKubectl(["get", REGISTRATION])).stderr).toContain("NotFound");
});

it("streams through a port-forward where aggregation is off", async (context) => {
  const shop = await Namespace.create(context);
  await installIn("tracegadget", "--create-namespace", "--set", "gateway.aggregation=false");
  await shop.startPods(pod("web", [idle()]));
  expect((await tryKubectl(["get", REGISTRATION])).stderr).toContain("NotFound");
  expect((await shop.plugin("run", "snapshot-process", "-o", "json")).events).toMatchObject([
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
