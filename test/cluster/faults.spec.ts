// What a trace delivers while its agents, the operator, the API server or the network fail.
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
} from "../support/cluster.ts";
import { accountOf, NUMBERED_TRACE, numberedPod } from "../support/numbered.ts";
import { eventually } from "../support/programs.ts";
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
