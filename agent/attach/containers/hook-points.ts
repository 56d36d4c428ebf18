// Finds where a container's own programs attach: its network namespace, and its cgroup.
import { readlinkSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { isSystemError } from "../../../base/error.ts";
import { cgroupIdOf, cgroupVersionAt, type Hierarchy } from "../../linux/cgroups/hierarchy.ts";
import { liveThread } from "../../linux/process/threads.ts";
import type { Scope, Workload } from "../../trace/scope.ts";

export type HookPoint =
  /** A network namespace or cgroup. Containers that share one have the same key. */
  { key: string; path: string } | { refusal: string };

function networkOf(pid: number | "self"): string | undefined {
  try {
    return readlinkSync(`/proc/${pid}/ns/net`);
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH", "EACCES")) return undefined;
    throw error;
  }
}

/**
 * Finds a container's network namespace. Returns undefined while the container has no process, or has no name
 * yet and so may turn out to be the pod's sandbox.
 */
export function networkPoint(workload: Workload, { hierarchy }: Scope): HookPoint | undefined {
  if (!workload.origin) return undefined;
  const isNode = workload.origin.host !== undefined || workload.cgroupPath === hierarchy.path;
  const pid = isNode
    ? 1
    : workload
        .processes()
        .values()
        .map(liveThread)
        .find((tid) => tid !== undefined && networkOf(tid));
  const key = pid && networkOf(pid);
  if (!key) return undefined;
  // In a cluster the agent has its own pod network, so only process 1 shows the machine's network.
  const machine = workload.origin.k8s ? [networkOf(1) ?? key] : [networkOf(1), networkOf("self")];
  // A packet does not say which container it belongs to, so on the machine's network a trace would see
  // everyone's.
  if (!isNode && machine.includes(key))
    return {
      refusal: "it shares the machine's network, whose packets only a trace of the host may see (--host)",
    };
  return { key, path: `/proc/${pid}/ns/net` };
}

/**
 * Whether an opened namespace is the one that was found. A pid can be reused between the search and the open.
 */
export function isNetwork(fd: number, key: string): boolean {
  return readlinkSync(`/proc/self/fd/${fd}`) === key;
}

/**
 * Finds a cgroup's counterpart in the v2 tree. Where both versions are mounted, runc uses the same path in
 * each.
 */
function unifiedPath({ version, path: root }: Hierarchy, path: string): string {
  return version === 2 ? path : join(dirname(root), "unified", relative(root, path));
}

export function cgroupPoint({ cgroupPath }: Workload, { hierarchy }: Scope): HookPoint | undefined {
  if (!cgroupPath) return { refusal: "cgroup programs need a container or a --cgroup" };
  if (!cgroupVersionAt(cgroupPath)) return undefined;
  const path = unifiedPath(hierarchy, cgroupPath);
  return cgroupVersionAt(path) === 2
    ? { key: `cgroup ${cgroupIdOf(path)}`, path }
    : { refusal: "cgroup programs need cgroup v2, and it has only v1" };
}
