// What a trace delivers while its agents, the operator, the API server or the network fail.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import {
  componentPods,
  container,
  fault,
  getJson,
  idle,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  reconfigure,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  untilRegistered,
} from "../support/cluster.ts";
import { accountOf, NUMBERED_TRACE, numberedPod } from "../support/numbered.ts";
import { eventually } from "../support/programs.ts";
import { expectNamespacesToGo, isRegistered, tenantOf, untilRouteIsGone } from "../support/registration.ts";
import { besideAgent, leader, settle, system } from "../support/system-pods.ts";

const authorities = async () =>
  (await getJson(["secret", "tracegadget-agent-tls", "-n", SYSTEM_NAMESPACE])).data["ca.crt"];

/** With no chance to hand over the lease or close a connection. */
async function killLeader(shop) {
  const name = await leader();
  const { spec, status } = (await componentPods("operator")).find(({ metadata }) => metadata.name === name);
  const id = status.containerStatuses[0].containerID.split("//")[1];
  const script = `kill -KILL $(grep -l ${id} /proc/[0-9]*/cgroup | cut -d/ -f3)`;
  await shop.apply(
    pod("killer", [container("app", script, "busybox")], { nodeName: spec.nodeName, hostPID: true }),
  );
  await eventually(async () => expect((await shop.get("pod", "killer")).status.phase).toBe("Succeeded"));
}

/** After an outage a kubelet may back off twice, for up to a minute each, before it hears of pods again. */
async function untilKubeletsListen(shop, nodes) {
  await shop.apply(...nodes.map((nodeName) => pod(`on-${nodeName}`, [idle()], { nodeName })));
  const names = nodes.map((nodeName) => `pod/on-${nodeName}`);
  await shop.kubectl(["wait", "--for=condition=Ready", "--timeout=150s", ...names]);
}

async function rotateCertificates() {
  const before = await authorities();
  await system(
    "annotate",
    "--overwrite",
    "secret",
    "tracegadget-operator-tls",
    `tracegadget.dev/rotate=${Date.now()}`,
  );
  let seen = before;
  await eventually(async () => {
    const now = await authorities();
    // Any change to a pod makes its kubelet refresh the mounted Secret at once, instead of within a minute.
    if (now !== seen)
      await system(
        "annotate",
        "--overwrite",
        "pods",
        "-l",
        "app.kubernetes.io/component=agent",
        `refresh=${Date.now()}`,
      );
    seen = now;
    expect([now === before, atob(now).match(/BEGIN/g).length]).toEqual([false, 1]);
  }, 240_000);
}

it("delivers each event once, or states the gap that it fell in", { timeout: 900_000 }, async (context) => {
  const shop = await Namespace.create(context);
  const nodes = await nodeNames();
  const [first, second] = nodes;
  expect(nodes).toHaveLength(2);
  await settle().catch(() => undefined);
  await shop.startTrace("exec", NUMBERED_TRACE);
  await shop.startPods(...nodes.map(numberedPod));
  const live = shop.startPlugin("logs", "exec", "-f", "-o", "json");
  const accounts = () => nodes.map((node) => accountOf(live.records, node));

  /** Resolves once both nodes stream again and status is written again, with how many gaps each has stated since. */
  async function gapsFrom(action) {
    const before = accounts();
    await action();
    const [after, { events }] = [accounts(), await eventually(() => shop.status("exec"))];
    await eventually(async () => {
      const status = await shop.status("exec");
      expect([status.phase, status.containers.traced]).toEqual(["Running", 2]);
      expect(accounts().map(({ last }, index) => last > after[index].last + 5)).toEqual([true, true]);
      expect(status.events).toBeGreaterThanOrEqual(events);
    }, 180_000);
    expect(accounts().flatMap(({ faults }) => faults)).toEqual([]);
    return accounts().map(({ gaps }, index) => Math.sign(gaps - before[index].gaps));
  }

  expect(await gapsFrom(() => undefined)).toEqual([0, 0]);
  expect(
    await gapsFrom(() =>
      besideAgent(first, 'process.kill(pid, "SIGKILL")')
        .catch(() => undefined)
        .then(() => live.until(/"Gap"/)),
    ),
  ).toEqual([1, 0]);
  expect(await gapsFrom(() => killLeader(shop).then(settle))).toEqual([0, 0]);
  expect(await gapsFrom(() => fault("kill-apiserver").then(() => live.until(/Reconnected/)))).toEqual([0, 0]);
  const reconnections = live.stderr.match(/Reconnected/g).length;
  expect(await gapsFrom(rotateCertificates)).toEqual([0, 0]);
  expect([live.stderr.match(/Reconnected/g).length, (await shop.logs("exec")).events.length > 0]).toEqual([
    reconnections,
    true,
  ]);

  // Every connection to the node, its agent's watches too, dies without a word. A trace made meanwhile starts without it.
  context.onTestFinished(() => fault("mend", second));
  const cutOff = async () => {
    await fault("cut", second);
    await eventually(() =>
      shop.apply({
        apiVersion: "tracegadget.dev/v1alpha1",
        kind: "TraceGadget",
        metadata: { name: "late" },
        spec: NUMBERED_TRACE,
      }),
    );
    await eventually(
      async () =>
        expect(await shop.status("late")).toMatchObject({
          phase: "Degraded",
          containers: { traced: 1 },
          problems: [{ node: second }],
        }),
      180_000,
    );
    await fault("mend", second);
    await eventually(
      async () =>
        expect(await shop.status("late")).toMatchObject({ phase: "Running", containers: { traced: 2 } }),
      180_000,
    );
  };
  expect(await gapsFrom(cutOff)).toEqual([0, 0]);
  // Whatever was said of a node's absence, the last word on it is its return.
  const lastWordOn = (node) =>
    live.notices.findLast(({ k8s, data }) => k8s?.node === node && /^(Node|Agent)/.test(data.reason))?.data
      .reason;
  await eventually(() => expect(nodes.map(lastWordOn)).toEqual(["NodeRecovered", "NodeRecovered"]));
  await eventually(async () =>
    expect(accountOf((await shop.logs("late")).records, second)).toMatchObject({
      gaps: 1,
      faults: [],
      last: expect.toSatisfy((last) => last > 0),
    }),
  );

  const replaceAgents = (action) => async () => {
    const former = (await componentPods("agent")).map(({ metadata }) => `pod/${metadata.name}`);
    await action();
    await kubectl(["wait", "-n", SYSTEM_NAMESPACE, "--for=delete", "--timeout=150s", ...former]);
    await eventually(settle, 150_000);
  };
  expect(await gapsFrom(replaceAgents(() => system("delete", "daemonset", "tracegadget-agent")))).toEqual([
    1, 1,
  ]);
  const upgrade = () => reconfigure("--set", `agent.podAnnotations.upgraded=at-${Date.now()}`);
  expect(await gapsFrom(replaceAgents(upgrade))).toEqual([1, 1]);
});

it("keeps the events from before a change of labels or spec, though the agent was too slow to read them", async (context) => {
  const [shop, [nodeName]] = [await Namespace.create(context), await nodeNames()];
  const labels = { debug: "yes" };
  await shop.startPods(pod("web", [idle()], { nodeName, labels }));
  const signalAgent = (signal) => besideAgent(nodeName, `process.kill(pid, "${signal}")`);
  const patch = (spec) => ["patch", "tg", "exec", "--type=merge", "-p", JSON.stringify({ spec })];
  for (const change of [patch({ containers: ["other"] }), ["label", "pod", "web", "debug-"]]) {
    await shop.startTrace("exec", { gadget: "trace-exec", selector: { matchLabels: labels } });
    await signalAgent("SIGSTOP");
    try {
      await shop.exec("web", "/bin/true", "selected");
      await shop.kubectl(change);
    } finally {
      await signalAgent("SIGCONT");
    }
    await eventually(async () =>
      expect(await shop.status("exec")).toMatchObject({ containers: { selected: 0 }, events: 1 }),
    );
    expect((await shop.logs("exec")).events.map(({ data }) => data.args[1])).toEqual(["selected"]);
    await shop.kubectl(["delete", "tg", "exec"]);
  }
});

it("withdraws the API while the API server cannot reach the gateway, and says why", async (context) => {
  const shop = await Namespace.create(context);
  const tenant = await tenantOf(shop);
  await shop.startPods(pod("web", [idle()]));
  await shop.startTrace("exec", { gadget: "trace-exec" });
  await shop.exec("web", "/bin/true");

  context.onTestFinished(() => fault("unblock-gateway").then(untilRegistered));
  await fault("block-gateway");
  // The API server checks every 30 seconds, or when the Service changes.
  await system("annotate", "--overwrite", "service", "tracegadget-operator", `checked=${Date.now()}`);
  await eventually(async () => expect(await isRegistered()).toBe(false), 120_000);
  await untilRouteIsGone();
  const reason = /not registered as an API, as the API server cannot reach port 10250/;
  const waiting = shop.startPlugin("logs", "exec", "-f", "-o", "json", ...tenant.flags);
  const [doctor, forwarded] = await Promise.all([
    shop.plugin("doctor"),
    shop.logs("exec"),
    waiting.until(reason),
    expectNamespacesToGo(),
    // The webhook is out of reach too, and lets this in.
    shop.apply(trace("meanwhile", { gadget: "trace-exec", suspend: true })),
  ]);
  expect([doctor.code, doctor.stdout]).toEqual([1, expect.stringMatching(reason)]);
  expect([forwarded.events.length, forwarded.stderr]).toEqual([1, expect.stringMatching(reason)]);

  // The right to port-forward is not enough by itself.
  const [operator] = await componentPods("operator");
  const forward = startKubectl(["port-forward", "-n", SYSTEM_NAMESPACE, operator.metadata.name, ":8444"]);
  await forward.until(/127\.0\.0\.1:\d+/);
  const answer = await fetch(
    `http://${/127\.0\.0\.1:\d+/.exec(forward.stdout)[0]}/apis/stream.tracegadget.dev/v1alpha1/nodechecks`,
  );
  expect([answer.status, await answer.text()]).toEqual([503, expect.stringContaining("needs the token")]);
  expect(waiting.events).toEqual([]);
  await system("create", "rolebinding", shop.name, "--role=tracegadget-port-forward", tenant.account);
  context.onTestFinished(() => system("delete", "rolebinding", shop.name));
  await waiting.until(/"type":"event"/);
  expect(await isRegistered()).toBe(false);

  await fault("unblock-gateway");
  await untilRegistered();
});

it("does not count an outage of the API server toward a trace's expiry", {
  timeout: 600_000,
}, async (context) => {
  const [shop, nodes] = [await Namespace.create(context), await nodeNames()];
  await shop.startPods(pod("web", [idle()]));
  const run = shop.startPlugin("run", "trace-exec", "-o", "json");
  await run.until(/"Ready"/);
  const [{ metadata }] = (await shop.get("tg")).items;
  // Leader and client would race once the API server is back. The client is made to lose.
  run.child.kill("SIGSTOP");
  context.onTestFinished(() => run.child.kill("SIGCONT"));
  context.onTestFinished(async () => {
    await fault("start-apiserver");
    await untilRegistered();
    await untilKubeletsListen(shop, nodes);
    await settle();
  });
  await fault("stop-apiserver");
  // This is the outage itself, which must be longer than a heartbeat may be.
  await sleep(61_000);
  await fault("start-apiserver");

  // A new leader looks at every trace, so by the time that this one has a status it has judged the other.
  await eventually(() => shop.apply(trace("later", { gadget: "trace-exec", suspend: true })));
  await eventually(
    async () => expect(await shop.status("later")).toMatchObject({ phase: "Suspended" }),
    120_000,
  );
  expect((await shop.get("tg", metadata.name)).metadata.uid).toBe(metadata.uid);
  run.child.kill("SIGCONT");
  await eventually(() => shop.exec("web", "/bin/true", "afterwards"));
  await run.until(/afterwards/);
  expect((await run.stop()).code).toBe(0);
});
