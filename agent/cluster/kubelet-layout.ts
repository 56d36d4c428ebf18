// How kubelets and runtimes name cgroups, under the cgroupfs and the systemd driver.
import { join } from "node:path";
import { TraceError } from "../../base/error.ts";
import { childNames, type Hierarchy } from "../linux/cgroups/hierarchy.ts";

const POD = /(?:^|-)pod([0-9a-f]{8}(?:[-_]?[0-9a-f]{4}){3}[-_]?[0-9a-f]{12})(?:\.slice)?$/;
const CONTAINER = /^(?:[a-z-]+-)?([0-9a-f]{64})(?:\.scope)?$/;
const PODS_ROOT = /(?:^|-)kubepods(?:\.slice)?$/;
const MAX_SEARCH_DEPTH = 6;

/** The UID in a pod cgroup's name. A static pod's is the hash of its manifest. */
export function podUidOf(cgroupName: string): string | undefined {
  return POD.exec(cgroupName)?.[1]?.replaceAll("_", "-");
}

export function containerIdOf(cgroupName: string): string | undefined {
  // CRI-O's monitor has a cgroup of its own, named after the container.
  return cgroupName.includes("conmon") ? undefined : CONTAINER.exec(cgroupName)?.[1];
}

function holdsPod(root: string, podUid: string): boolean {
  const isOurs = (name: string): boolean => podUidOf(name) === podUid;
  return childNames(root).some((name) => isOurs(name) || childNames(join(root, name)).some(isOurs));
}

/**
 * Finds the cgroup above all of this node's pods. A machine with nested nodes, as in kind, has several; the
 * right one holds the agent's own pod.
 */
export function findPodsRoot(hierarchy: Hierarchy, ownPodUid: string): string {
  let level = [hierarchy.path];
  for (let depth = 0; depth < MAX_SEARCH_DEPTH; depth++) {
    level = level.flatMap((parent) => childNames(parent).map((name) => join(parent, name)));
    const root = level.find(
      (path) => PODS_ROOT.test(path.slice(path.lastIndexOf("/") + 1)) && holdsPod(path, ownPodUid),
    );
    if (root) return root;
  }
  throw new TraceError(
    "unsupported",
    `no kubepods cgroup under ${hierarchy.path} holds the agent's own pod; the kubelet needs cgroupsPerQOS, ` +
      "and the chart's agent.cgroupPath must be where the node mounts its cgroups",
  );
}
