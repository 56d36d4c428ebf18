// An operator that cannot start, crashes or is removed must not hold up the cluster.
import { afterAll, beforeAll, expect, it } from "vitest";
import { helm, install, kubectl, Namespace, trace, uninstall, untilRegistered } from "../support/cluster.ts";
import { agentPods, expectNoAgents, upgradeIn } from "../support/installing.ts";
import { eventually } from "../support/programs.ts";
import { expectNamespacesToGo, isRegistered, tenantOf } from "../support/registration.ts";

beforeAll(() => uninstall());
afterAll(install);

it("blocks no deletion, whatever becomes of the operator", { timeout: 600_000 }, async (context) => {
  await expectNoAgents();
  const [home, shop] = [await Namespace.create(context), await Namespace.create(context)];
  context.onTestFinished(() =>
    kubectl([
      "delete",
      "--ignore-not-found",
      "-l",
      "app.kubernetes.io/name=tracegadget",
      "-A",
      "crd,apiservice,clusterrole,clusterrolebinding,rolebinding,validatingwebhookconfiguration,priorityclass",
    ]),
  );
  const tenant = await tenantOf(shop);
  const gatewayCheck = async (...flags) =>
    JSON.parse((await shop.plugin("doctor", "-o", "json", ...flags)).stdout).find(
      ({ name }) => name === "gateway",
    );
  const expectWithdrawn = async (reason, forAdministrator = reason) => {
    const failure = (pattern) => ({ ok: false, detail: expect.stringMatching(pattern) });
    await Promise.all([
      expectNamespacesToGo(),
      eventually(async () => expect(await gatewayCheck(...tenant.flags)).toMatchObject(failure(reason))),
      eventually(async () => expect(await gatewayCheck()).toMatchObject(failure(forAdministrator))),
    ]);
    expect(await isRegistered()).toBe(false);
  };
  const operators = ["pods", "-l", "app.kubernetes.io/component=operator"];
  // Its `node` does not exist, so a container ends as soon as it starts.
  const brokenImage = "localhost/tracegadget-busybox:1";
  const broken = ["--set", "image.repository=localhost/tracegadget-busybox", "--set-string", "image.tag=1"];

  const missing = "image.repository=localhost/none,image.pullPolicy=Never";
  await helm(["install", "tracegadget", "charts/tracegadget", "-n", home.name, "--set", missing]);
  await expectWithdrawn(/no operator has started/, /no operator pod is ready \(ErrImageNeverPull\)/);
  await upgradeIn(home.name, "--reset-values", "--wait");
  await untilRegistered();

  // A bad upgrade leaves the former pods, the watchdog too. Then those operators crash for good.
  await upgradeIn(home.name, ...broken);
  expect(await gatewayCheck()).toMatchObject({ ok: true });
  await kubectl(["set", "image", "-n", home.name, ...operators, `operator=${brokenImage}`]);
  await home.kubectl(["wait", "--for=condition=Ready=false", "--timeout=90s", ...operators]);
  expect(await agentPods()).toEqual([]);
  await expectWithdrawn(/not registered as an API, as no operator pod is ready/);
  // The webhook is registered, and nothing answers it.
  await shop.apply(trace("left", { gadget: "trace-exec", nodeSelector: { node: "gone" } }));
  await upgradeIn(home.name, "--reset-values");
  await home.kubectl(["delete", ...operators, "--wait=false"]);
  await untilRegistered();

  // The watchdog goes with the operators, and no successor can start.
  await home.kubectl(["create", "quota", "none", "--hard=pods=0"]);
  await home.kubectl(["delete", "pods", "--all"]);
  await expectWithdrawn(/every operator pod was deleted|no operator pod is ready/);
  await home.kubectl(["delete", "quota", "none"]);
  // A ReplicaSet that was refused backs off for minutes, unless it changes.
  await eventually(async () => {
    await home.kubectl(["annotate", "--overwrite", "replicasets", "--all", `retried=${Date.now()}`]);
    expect((await home.get("pods")).items.length).toBeGreaterThanOrEqual(3);
  });
  await untilRegistered();

  const scale = (replicas) => home.kubectl(["scale", "deployment", "--all", `--replicas=${replicas}`]);
  await scale(0);
  await shop.kubectl(["delete", "tg", "left", "--timeout=30s"]);
  await expectWithdrawn(/scaled to zero|no operator pod is ready/);
  await scale(1);
  await untilRegistered();

  await kubectl(["delete", "namespace", home.name, "--timeout=150s"]);
  expect(await isRegistered()).toBe(false);
});
