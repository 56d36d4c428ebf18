// Runs in the VM: the agent's engine for a ClusterTraceGadget with `host: true`, beside a selected
// and an unselected pod whose kubelet this script plays.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { CgroupTree } from "../../agent/cgroups/cgroup-tree.ts";
import { PodIndex } from "../../agent/pods/pod-index.ts";
import { PodScope } from "../../agent/pods/pod-scope.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { Tracer } from "../../agent/trace/tracer.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { podInfo } from "../../kube/pod-info.ts";
import { printRecords } from "./print-records.ts";

const ROOT = "/sys/fs/cgroup/kubepods.slice";
const cgroups = { host: "/sys/fs/cgroup/system.slice/unknown.service" };
const pods = ["selected", "unselected"].map((name, index) => {
  const uid = `00000000-0000-0000-0000-00000000000${index}`;
  const id = String(index).repeat(64);
  cgroups[name] = `${ROOT}/kubepods-pod${uid.replaceAll("-", "_")}.slice/cri-containerd-${id}.scope`;
  const containerStatuses = [{ name: "app", containerID: `containerd://${id}` }];
  return podInfo({ metadata: { name, namespace: "shop", uid }, status: { containerStatuses } });
});
for (const path of Object.values(cgroups)) mkdirSync(path, { recursive: true });

const tree = new CgroupTree({ version: 2, path: "/sys/fs/cgroup" }, ROOT);
const index = new PodIndex("vm", tree);
for (const pod of pods) index.update(pod);
const spec = { gadget: "trace-exec", host: true, pods: ["selected"], filter: 'proc.comm == "true"' };
const log = new TraceLog("vm");
const tracer = await Tracer.start(
  await planTrace(spec),
  new PodScope(index, new Map(), { metadata: {}, spec }),
  log,
);
for (const [name, path] of Object.entries(cgroups)) {
  execFileSync("/bin/sh", ["-c", `echo $$ >${path}/cgroup.procs; exec /bin/true ${name}`]);
}
await tracer.stop();

printRecords(log);
