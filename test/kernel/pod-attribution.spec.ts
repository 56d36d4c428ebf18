// The engine on real cgroups and processes. The test plays the kubelet, which lets it choose
// layouts and delays that the test cluster's own kubelets never produce.
import { randomBytes, randomUUID } from "node:crypto";
import { mkdirSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { CgroupTree } from "../../agent/cgroups/cgroup-tree.ts";
import { findHierarchy } from "../../agent/cgroups/hierarchy.ts";
import { findPodsRoot } from "../../agent/cgroups/kubelet-layout.ts";
import { PodIndex } from "../../agent/pods/pod-index.ts";
import { PodScope } from "../../agent/pods/pod-scope.ts";
import { LogReader } from "../../agent/trace/log-reader.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { Tracer } from "../../agent/trace/tracer.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { podInfo } from "../../kube/pod-info.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import { inCgroup, makeCgroup, removeCgroup } from "../support/local-tracing.ts";
import { eventually, succeed } from "../support/programs.ts";

const systemdPod = (uid, qos) =>
  `${qos && `kubepods-${qos}.slice/`}kubepods-${qos && `${qos}-`}pod${uid.replaceAll("-", "_")}.slice`;
const CGROUPFS = {
  root: "kubepods",
  pod: (uid, qos) => `${qos}/pod${uid}`,
  container: (id) => id,
  scheme: "containerd",
};
const LAYOUTS = {
  "containerd, cgroupfs": CGROUPFS,
  "containerd, systemd": {
    root: "kubepods.slice",
    pod: systemdPod,
    container: (id) => `cri-containerd-${id}.scope`,
    scheme: "containerd",
  },
  "CRI-O, systemd": {
    root: "kubepods.slice",
    pod: systemdPod,
    container: (id) => `crio-${id}.scope/container`,
    scheme: "cri-o",
  },
  "Docker, systemd": {
    root: "kubepods.slice",
    pod: systemdPod,
    container: (id) => `docker-${id}.scope`,
    scheme: "docker",
  },
};

class FakePod {
  statuses = [];

  constructor(node, name, { qos = "burstable", labels = { app: "traced" }, namespace = "shop", hash } = {}) {
    this.node = node;
    this.metadata = {
      name,
      namespace,
      labels,
      uid: randomUUID(),
      annotations: hash && { "kubernetes.io/config.mirror": hash },
    };
    this.cgroup = `${node.root}/${node.layout.pod(hash ?? this.metadata.uid, qos)}`;
    mkdirSync(this.cgroup, { recursive: true });
  }

  /** Runs a container that execs once. Without a name it is the sandbox, which stays. */
  async run(name) {
    const id = randomBytes(32).toString("hex");
    const cgroup = `${this.cgroup}/${this.node.layout.container(id)}`;
    mkdirSync(cgroup, { recursive: true });
    await succeed(inCgroup(cgroup, ["/bin/true", `${this.metadata.name}/${name}`]));
    if (!name) return;
    removeCgroup(cgroup.replace(/\/container$/, ""));
    this.statuses.push({
      name,
      containerID: `${this.node.layout.scheme}://${id}`,
      state: { terminated: {} },
    });
  }

  publish(containerStatuses = this.statuses) {
    const previous = this.published;
    this.published = podInfo({ metadata: this.metadata, status: { containerStatuses } });
    this.node.index.tree.refresh();
    this.node.index.update(this.published, previous);
  }
}

async function startNode(layout, version, spec = {}) {
  const top = makeCgroup(version);
  const hierarchy = { ...findHierarchy("/sys/fs/cgroup", version), path: top };
  const agentUid = randomUUID();
  mkdirSync(`${top}/${layout.root}/${layout.pod(agentUid, "burstable")}`, { recursive: true });
  const root = findPodsRoot(hierarchy, agentUid);
  const tree = new CgroupTree(hierarchy, root);
  const index = new PodIndex("n1", tree);
  const fullSpec = { gadget: "trace-exec", selector: { matchLabels: { app: "traced" } }, ...spec };
  const scope = new PodScope(index, new Map(), { metadata: { namespace: "shop" }, spec: fullSpec });
  index.changed.listen(() => scope.update());

  const log = new TraceLog("n1");
  const records = [];
  const reader = new RecordReader();
  const sink = { send: (frame) => records.push(...reader.read(frame)), isFull: () => false };
  const logReader = new LogReader(log, { follow: true, cursors: {} }, sink);
  const tracer = await Tracer.start(await planTrace(fullSpec), scope, log);
  onTestFinished(async () => {
    await tracer.stop();
    logReader.close();
  });
  /** Each event as what the workload called itself, and what we called it. */
  const named = () =>
    records.map(({ k8s, data }) => `${data.args?.[1]} = ${k8s.podName}/${k8s.containerName}`).sort();
  return { layout, root, index, scope, tracer, records, named };
}

const asExpected = (names) => names.map((name) => `${name} = ${name}`).sort();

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
