// A fake kubelet over real cgroups and processes, with the real engine. It lets a test choose layouts and
// delays that the test cluster's own kubelets never produce.
import { randomBytes, randomUUID } from "node:crypto";
import { mkdirSync } from "node:fs";
import { onTestFinished } from "vitest";
import { CgroupTree } from "../../agent/cluster/cgroup-tree.ts";
import { findPodsRoot } from "../../agent/cluster/kubelet-layout.ts";
import { PodIndex } from "../../agent/cluster/pod-index.ts";
import { PodScope } from "../../agent/cluster/pod-scope.ts";
import { Tracer } from "../../agent/engines/tracer.ts";
import { findHierarchy } from "../../agent/linux/cgroups/hierarchy.ts";
import { LogReader } from "../../agent/trace/log-reader.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { podInfo } from "../../kube/pod-info.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import { inCgroup, makeCgroup, removeCgroup } from "./local-tracing.ts";
import { succeed } from "./programs.ts";

const systemdPod = (uid, qos) =>
  `${qos && `kubepods-${qos}.slice/`}kubepods-${qos && `${qos}-`}pod${uid.replaceAll("-", "_")}.slice`;
export const CGROUPFS = {
  root: "kubepods",
  pod: (uid, qos) => `${qos}/pod${uid}`,
  container: (id) => id,
  scheme: "containerd",
};
export const LAYOUTS = {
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

export class FakePod {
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

  /** Makes the cgroup of a container that stays, and gives its path. */
  start(name) {
    const id = randomBytes(32).toString("hex");
    const cgroup = `${this.cgroup}/${this.node.layout.container(id)}`;
    mkdirSync(cgroup, { recursive: true });
    this.statuses.push({ name, containerID: `${this.node.layout.scheme}://${id}`, state: { running: {} } });
    this.publish();
    return cgroup;
  }

  publish(containerStatuses = this.statuses) {
    const previous = this.published;
    this.published = podInfo({ metadata: this.metadata, status: { containerStatuses } });
    this.node.index.tree.refresh();
    this.node.index.update(this.published, previous);
  }
}

export async function startNode(layout, version, spec = {}) {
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
  const [records, frames] = [[], []];
  const reader = new RecordReader();
  const send = (frame) => {
    frames.push(frame);
    records.push(...reader.read(frame));
  };
  const sink = { send, isFull: () => false };
  const logReader = new LogReader(log, { follow: true, cursors: {} }, sink);
  const tracer = await Tracer.start(
    await planTrace(fullSpec, spec.bpftrace ? "cluster" : undefined),
    scope,
    log,
  );
  onTestFinished(async () => {
    await tracer.stop();
    logReader.close();
  });
  /** Each event as what the workload called itself, and what we called it. */
  const named = () =>
    records
      .filter(({ type }) => type !== "notice")
      .map(({ k8s, data }) => `${data.args?.[1]} = ${k8s.podName}/${k8s.containerName}`)
      .sort();
  return { layout, root, index, scope, tracer, records, frames, named };
}

export const asExpected = (names) => names.map((name) => `${name} = ${name}`).sort();
