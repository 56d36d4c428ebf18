// Where a container's own programs go: its network namespace, and its cgroup.
import { readlinkSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { isSystemError } from "../../../base/error.ts";
import { cgroupIdOf, cgroupVersionAt, type Hierarchy } from "../../linux/cgroups/hierarchy.ts";
import type { Scope, Workload } from "../../trace/scope.ts";

export type Site =
  /** Containers with the same key share the site. */
  { key: string; path: string } | { refusal: string };

function networkOf(pid: number | "self"): string | undefined {
  try {
    return readlinkSync(`/proc/${pid}/ns/net`);
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH", "EACCES")) return undefined;
    throw error;
  }
}

/** Undefined while it has no process, or no name: it may turn out to be the pod's sandbox. */
export function networkSite(workload: Workload, { hierarchy }: Scope): Site | undefined {
  if (!workload.origin) return undefined;
  const isNode = workload.origin.host !== undefined || workload.cgroupPath === hierarchy.path;
  const pid = isNode ? 1 : workload.processes().find(networkOf);
  const key = pid && networkOf(pid);
  if (!key) return undefined;
  // In a cluster our own network is the agent's pod's.
  const machine = workload.origin.k8s ? [networkOf(1) ?? key] : [networkOf(1), networkOf("self")];
  // Packets name no container, so there a trace would see everyone's.
  if (!isNode && machine.includes(key))
    return {
      refusal: "it shares the machine's network, whose packets only a trace of the host may see (--host)",
    };
  return { key, path: `/proc/${pid}/ns/net` };
}

/** Whether the descriptor is still the site's: a pid can be reused between finding and opening. */
export function isNetwork(fd: number, key: string): boolean {
  return readlinkSync(`/proc/self/fd/${fd}`) === key;
}

/** Beside cgroup v1, runc mirrors each container's path in the v2 tree. */
function unifiedPath({ version, path: root }: Hierarchy, path: string): string {
  return version === 2 ? path : join(dirname(root), "unified", relative(root, path));
}

export function cgroupSite({ cgroupPath }: Workload, { hierarchy }: Scope): Site | undefined {
  if (!cgroupPath) return { refusal: "cgroup programs need a container or a --cgroup" };
  if (!cgroupVersionAt(cgroupPath)) return undefined;
  const path = unifiedPath(hierarchy, cgroupPath);
  return cgroupVersionAt(path) === 2
    ? { key: `cgroup ${cgroupIdOf(path)}`, path }
    : { refusal: "cgroup programs need cgroup v2, and it has only v1" };
}
