// Runs in the VM, as the agent would in its pod: each gadget in turn, beside a selected and an
// unselected pod whose kubelet this script plays. It is one process because Node starts slowly there.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { CgroupTree } from "../../agent/cluster/cgroup-tree.ts";
import { findPodsRoot } from "../../agent/cluster/kubelet-layout.ts";
import { PodIndex } from "../../agent/cluster/pod-index.ts";
import { PodScope } from "../../agent/cluster/pod-scope.ts";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { Tracer } from "../../agent/engines/tracer.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { findHierarchy, ownMembership } from "../../agent/linux/cgroups/hierarchy.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { findGadget } from "../../catalogue/catalogue.ts";
import { onlySummarises } from "../../catalogue/summaries.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { podInfo } from "../../kube/pod-info.ts";
import { CASES } from "./cases.ts";
import { framesOf, printRecords } from "./print-records.ts";

const hierarchy = findHierarchy("/host/cgroup", 1);
const root = findPodsRoot(hierarchy, process.env.POD_UID);
const tree = new CgroupTree(hierarchy, root);
const index = new PodIndex("vm", tree);
console.log(`cgroup v${hierarchy.version}, in which the agent's own is ${ownMembership(hierarchy).path}`);

/** A cgroup with little memory, for a process of this container. */
function makeSmallCgroup(container, name) {
  const path = hierarchy.version === 1 ? `/host/cgroup/memory/${name}` : `${container}/small`;
  mkdirSync(path);
  if (hierarchy.version === 2) {
    for (
      let parent = hierarchy.path;
      parent !== path;
      parent = path.slice(0, `${path}/`.indexOf("/", parent.length + 1))
    )
      writeFileSync(`${parent}/cgroup.subtree_control`, "+memory");
  }
  writeFileSync(`${path}/${hierarchy.version === 1 ? "memory.limit_in_bytes" : "memory.max"}`, "32M");
  return path;
}

async function startPod(name, number) {
  const [uid, id] = [`00000000-0000-0000-0000-00000000000${number}`, String(number).repeat(64)];
  const container = `${root}/kubepods-pod${uid.replaceAll("-", "_")}.slice/cri-containerd-${id}.scope`;
  mkdirSync(`${container}/main`, { recursive: true });
  const callee = new BpfObject("callee", readFileSync("/callee.bpf.o"));
  await callee.load();
  const child = spawn(
    "/bin/sh",
    ["-c", `echo $$ >${container}/main/cgroup.procs; exec unshare -n python3.11 -S /pod.py`],
    {
      stdio: ["pipe", "pipe", "inherit", callee.programFd("callee")],
      env: { ...process.env, SMALL: makeSmallCgroup(container, name) },
    },
  );
  const answers = createInterface(child.stdout);
  await once(answers, "line");
  await callee.close();
  tree.refresh();
  const containerStatuses = [{ name: "app", containerID: `containerd://${id}` }];
  index.update(podInfo({ metadata: { name, namespace: "shop", uid }, status: { containerStatuses } }));
  return {
    stop: () => child.kill(),
    async run(script) {
      child.stdin.write(`${Buffer.from(script).toString("hex")}\n`);
      const [answer] = await once(answers, "line");
      if (answer !== "done") throw new Error(`the workload failed: ${answer}`);
    },
  };
}

const pods = [await startPod("selected", 1), await startPod("unselected", 2)];

/**
 * An emulated unwinder can take longer to read Python than a trace waits for it. So this trace keeps it running
 * for the next one, and resolves once a stack with Python's own frames has arrived.
 */
async function warmUnwinder(spec, work) {
  const [scope, log] = [new PodScope(index, new Map(), { metadata: {}, spec }), new TraceLog("vm")];
  const node = new NodeServices(scope);
  const tracer = await Tracer.start(await planTrace(spec, "cluster"), scope, log, { node });
  tracer.setPeriod({ startMs: Date.now(), endMs: Infinity });
  while (!JSON.stringify(framesOf(log).map(({ summary }) => summary)).includes("[python:")) await work();
  return { node, stop: () => tracer.stop() };
}

async function show(title, spec, work, node) {
  console.log(`## ${title}`);
  const log = new TraceLog("vm");
  try {
    const scope = new PodScope(index, new Map(), { metadata: {}, spec });
    const tracer = await Tracer.start(await planTrace(spec, "cluster"), scope, log, {
      node: node ?? new NodeServices(scope),
    });
    await work();
    console.log(`coverage ${JSON.stringify(tracer.coverage())}`);
    await tracer.stop();
    printRecords(log);
  } catch (error) {
    console.log(`refused ${error.message}`);
  }
}

const runInPods = async (script = "") => {
  for (const pod of pods) await pod.run(script);
};
for (const gadget of process.argv.slice(2)) {
  // A filter that keeps all of a pod's events shows this kernel's verifier the most code.
  const {
    params,
    script,
    needsRealStacks,
    filter = onlySummarises(findGadget(gadget).manifest) ? undefined : "proc.pid != 1",
  } = CASES[gadget];
  const spec = { gadget, params, filter, pods: ["selected"] };
  const warm = needsRealStacks ? await warmUnwinder(spec, () => pods[0].run(script)) : undefined;
  await show(gadget, spec, () => runInPods(script), warm?.node);
  await warm?.stop();
}

await show(
  "host",
  { gadget: "trace-exec", host: true, pods: ["selected"], filter: 'proc.comm == "true"' },
  () => {
    const slice = `${hierarchy.path}/system.slice/unknown.service`;
    mkdirSync(slice, { recursive: true });
    execFileSync("/bin/sh", ["-c", `echo $$ >${slice}/cgroup.procs; exec /bin/true host`]);
    return runInPods(CASES["trace-exec"].script);
  },
);
for (const pod of pods) pod.stop();
