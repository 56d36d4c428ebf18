import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { asExpected, CGROUPFS, FakePod, LAYOUTS, startNode } from "../support/fake-kubelet.ts";
import { eventually } from "../support/programs.ts";

describe.each([1, 2])("preferring cgroup v%i", (version) => {
  it.each(Object.keys(LAYOUTS))("names containers under %s, in every QoS class", async (name) => {
    const node = await startNode(LAYOUTS[name], version);
    const pods = [
      ...["", "burstable", "besteffort"].map((qos) => new FakePod(node, `pod-${qos}`, { qos })),
      new FakePod(node, "static", { hash: randomBytes(16).toString("hex") }),
    ];
    const unselected = [
      new FakePod(node, "unlabelled", { labels: {} }),
      new FakePod(node, "foreign", { namespace: "other" }),
    ];
    for (const pod of [...pods, ...unselected]) {
      pod.publish();
      await pod.run();
      await pod.run("app");
      pod.publish();
    }
    await node.tracer.stop();
    expect(node.named()).toEqual(asExpected(pods.map(({ metadata }) => `${metadata.name}/app`)));
    expect(node.records.map(({ k8s }) => k8s.podUid).sort()).toEqual(
      pods.map(({ metadata }) => metadata.uid).sort(),
    );
  });
});

it("names 200 pods that exec once, though nothing of them is published until 2 s later", async () => {
  const node = await startNode(CGROUPFS, 2);
  const publications = [];
  const expected = [];
  for (let number = 0; number < 220; number++) {
    const selected = number % 11 > 0;
    const pod = new FakePod(node, `pod-${number}`, selected ? {} : { labels: {} });
    await pod.run();
    await pod.run("app");
    publications.push(delay(2000).then(() => pod.publish()));
    if (selected) expected.push(`pod-${number}/app`);
  }
  await Promise.all(publications);
  await node.tracer.stop();
  expect(expected).toHaveLength(200);
  expect(node.named()).toEqual(asExpected(expected));
});

it("drops the early events of a container that turns out to be unselected", async () => {
  const node = await startNode(CGROUPFS, 2, { containers: ["app"] });
  const pod = new FakePod(node, "pod");
  pod.publish();
  for (const name of [undefined, "sidecar", "app"]) await pod.run(name);
  pod.publish();
  await node.tracer.stop();
  expect(node.named()).toEqual(asExpected(["pod/app"]));
});

it("disowns a named container as soon as its pod loses the label", async () => {
  const node = await startNode(CGROUPFS, 2);
  const pod = new FakePod(node, "pod");
  for (const name of [undefined, "app"]) await pod.run(name);
  pod.publish();
  const [{ id }] = node.scope.workloads();
  expect(node.scope.workloadOf(id).origin.k8s.containerName).toBe("app");
  pod.metadata.labels = {};
  pod.publish();
  expect(node.scope.workloadOf(id)).toBe("unselected");
});

it("still names the pod when it is deleted before its container is published", async () => {
  const node = await startNode(CGROUPFS, 2);
  const pod = new FakePod(node, "pod");
  pod.publish();
  await pod.run();
  await pod.run("app");
  node.index.update(undefined, pod.published);
  await eventually(() => expect(node.named()).toEqual(["pod/app = pod/undefined"]));
});

describe("a container that exits before its status is published", () => {
  const MINUTE_MS = 60_000;

  async function startWithExitedContainer() {
    vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"] });
    onTestFinished(() => vi.useRealTimers());
    const node = await startNode(CGROUPFS, 2);
    const pod = new FakePod(node, "pod");
    pod.publish();
    for (const name of [undefined, "app"]) await pod.run(name);
    node.tracer.flush();
    return { node, pod };
  }

  it("is named though the kubelet spends minutes on the pod's other containers", async () => {
    const { node, pod } = await startWithExitedContainer();
    await vi.advanceTimersByTimeAsync(9 * MINUTE_MS);
    await pod.run("slow");
    pod.publish();
    await node.tracer.stop();
    expect(node.named()).toEqual(asExpected(["pod/app", "pod/slow"]));
  });

  it("goes without its name after ten minutes", async () => {
    const { node } = await startWithExitedContainer();
    await vi.advanceTimersByTimeAsync(10.5 * MINUTE_MS);
    expect(node.named()).toEqual(["pod/app = pod/undefined"]);
  });

  it("is looked at again only when its wait may have ended, and when it is forgotten", async () => {
    const { node } = await startWithExitedContainer();
    const [startMs, minutes] = [Date.now(), new Set()];
    node.index.changed.listen(() => minutes.add(Math.round((Date.now() - startMs) / MINUTE_MS)));
    await vi.advanceTimersByTimeAsync(15 * MINUTE_MS);
    expect([...minutes].filter((minute) => minute > 0)).toEqual([1, 10]);
    expect(node.scope.workloads().filter(({ alive }) => !alive)).toEqual([]);
  });

  it("goes without its name after one minute, if status has skipped it", async () => {
    const { node, pod } = await startWithExitedContainer();
    await pod.run("again");
    pod.publish(pod.statuses.slice(1));
    node.tracer.flush();
    await vi.advanceTimersByTimeAsync(1.5 * MINUTE_MS);
    expect(node.named()).toEqual(["pod/again = pod/again", "pod/app = pod/undefined"]);
  });
});

it("reports a running container that has no cgroup", async () => {
  const node = await startNode(CGROUPFS, 2);
  new FakePod(node, "sandboxed").publish([
    { name: "app", containerID: `containerd://${"a".repeat(64)}`, state: { running: {} } },
  ]);
  expect(node.tracer.coverage()).toMatchObject({
    containers: { selected: 1, failed: 1 },
    problems: [{ pod: "sandboxed", container: "app", reason: "CgroupNotFound" }],
  });
});

describe("a pod that claims to mirror another", () => {
  const claiming = (node, uid) => {
    const pod = new FakePod(node, "thief");
    pod.metadata.annotations = { "kubernetes.io/config.mirror": uid };
    pod.metadata.ownerReferences = [{ kind: "Node", name: "n1", controller: true }];
    return pod;
  };

  it.each([
    ["an ordinary pod", undefined],
    ["a static pod", "5".repeat(32)],
  ])("gets nothing of %s, and takes nothing from its owner", async (_, hash) => {
    const node = await startNode(CGROUPFS, 2);
    const [foreign, own] = [
      new FakePod(node, "foreign", { namespace: "bank", hash }),
      new FakePod(node, "own", { hash: hash?.replaceAll("5", "6") }),
    ];
    const thieves = [foreign, own].map((victim) => claiming(node, victim.cgroup.split("/pod").at(-1)));
    thieves[1].metadata.namespace = "bank";
    const act = async (name) => {
      for (const victim of [foreign, own]) await victim.run(name);
      for (const pod of [foreign, own, ...thieves]) pod.publish();
    };
    for (const thief of thieves) thief.publish();
    await act();
    await act("before");
    await act("during");
    for (const thief of thieves.splice(0)) node.index.update(undefined, thief.published);
    await act("after");
    await node.tracer.stop();
    expect(node.named()).toEqual(asExpected(["own/before", "own/during", "own/after"]));
  });
});

describe("a static pod", () => {
  const hash = "7".repeat(32);

  it("is traced from its first instruction, however long its image took", async () => {
    vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"] });
    onTestFinished(() => vi.useRealTimers());
    const node = await startNode(CGROUPFS, 2);
    const pod = new FakePod(node, "static", { hash });
    pod.publish();
    await pod.run();
    await vi.advanceTimersByTimeAsync(5 * 60_000);
    await pod.run("app");
    pod.publish();
    await node.tracer.stop();
    expect(node.named()).toEqual(asExpected(["static/app"]));
  });

  it("takes the UID of a mirror that is made anew", async () => {
    const node = await startNode(CGROUPFS, 2);
    const pod = new FakePod(node, "static", { hash });
    const uids = [pod.metadata.uid, "second"];
    await pod.run();
    for (const uid of uids) {
      pod.metadata.uid = uid;
      await pod.run("app");
      pod.publish(pod.statuses.slice(-1));
      node.tracer.flush();
    }
    expect(node.records.map(({ k8s }) => k8s.podUid)).toEqual(uids);
  });
});
