import { messageOf } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";
import { serveMetrics } from "../base/metrics.ts";
import { parseSizeBytes } from "../base/quantities.ts";
import { log, runService, setting } from "../base/service.ts";
import { sleep } from "../base/timing.ts";
import { inClusterClient } from "../kube/in-cluster.ts";
import { checkMachine } from "./checks.ts";
import { agentMetrics } from "./cluster/agent-metrics.ts";
import { CgroupTree } from "./cluster/cgroup-tree.ts";
import { releaseMemoryWhenIdle } from "./cluster/idle-memory.ts";
import { findPodsRoot } from "./cluster/kubelet-layout.ts";
import { NodeTraces } from "./cluster/node-traces.ts";
import { PodIndex } from "./cluster/pod-index.ts";
import { serveGateway } from "./cluster/server.ts";
import { findHierarchy } from "./linux/cgroups/hierarchy.ts";
import { DEFAULT_REPLAY_BYTES } from "./trace/trace-log.ts";

const CGROUP_MOUNT = "/host/cgroup";
const TLS_FOLDER = "/etc/tracegadget/tls";
const STATE_FOLDER = "/run/tracegadget";
/** Half of the pod's grace period. */
const LAST_EXPORTS_MS = 5000;

runService(async () => {
  const node = setting("NODE_NAME");
  const checks = await checkMachine(() => findHierarchy(CGROUP_MOUNT, 1));
  let traces: NodeTraces | undefined;
  try {
    const hierarchy = findHierarchy(CGROUP_MOUNT, 1);
    const tree = new CgroupTree(hierarchy, findPodsRoot(hierarchy, setting("POD_UID")));
    const replayBytes = parseSizeBytes(setting("REPLAY_BUFFER_SIZE")) ?? DEFAULT_REPLAY_BYTES;
    traces = await NodeTraces.start(inClusterClient(), new PodIndex(node, tree), {
      replayBytes,
      podUid: setting("POD_UID"),
      stateFolder: process.env.TRACEGADGET_STATE_DIR ?? STATE_FOLDER,
    });
    checks.push({ name: "pods", ok: true, detail: "this node's containers are found" });
  } catch (error) {
    // Staying up lets status and `doctor` name the cause, where a crash loop would hide it.
    checks.push({ name: "pods", ok: false, fatal: true, detail: messageOf(error) });
  }
  for (const { name, ok, detail } of checks) if (!ok) log.error({ check: name }, detail);
  await serveGateway(TLS_FOLDER, checks, traces);
  serveMetrics(() => agentMetrics([...(traces?.runners.values() ?? [])]));
  releaseMemoryWhenIdle();
  log.info({ node, version: VERSION }, "agent started");
  // Nothing is pinned: the kernel removes every program and probe when the process ends. Only exports need time.
  return async () => {
    const exporting = [...(traces?.runners.values() ?? [])].flatMap((runner) => {
      if (runner.exports) runner.flush();
      return runner.exports?.stop(LAST_EXPORTS_MS).drained ?? [];
    });
    // A write to a stalled stdout cannot be given up.
    await Promise.race([Promise.all(exporting), sleep(LAST_EXPORTS_MS + 1000)]);
  };
});
