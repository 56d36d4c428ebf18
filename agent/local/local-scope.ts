// What `--local` can select: a cgroup, a process with its descendants, or the whole machine.
import { existsSync, realpathSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { TraceError } from "../../base/error.ts";
import { Signal } from "../../base/signal.ts";
import { cgroupIdOf, cgroupVersionAt, findHierarchy, type Hierarchy } from "../linux/cgroups/hierarchy.ts";
import { processesIn, threadsIn } from "../linux/cgroups/subtree.ts";
import { statusField } from "../linux/process/process-status.ts";
import { threadsOf } from "../linux/process/threads.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import { Family } from "./family.ts";

const CGROUP_MOUNT = "/sys/fs/cgroup";
/**
 * The BPF programs check only 64 levels from the root. This limit is lower because a cgroup namespace may
 * hide some levels from us.
 */
const MAX_CHOSEN_DEPTH = 48;

export function localHierarchy(): Hierarchy {
  return findHierarchy(CGROUP_MOUNT, 2);
}

function singleWorkloadScope(
  hierarchy: Hierarchy,
  verdicts: Map<number, boolean>,
  contents: Pick<Workload, "processes" | "cgroupPath" | "cgroupTrouble">,
): Scope {
  const workload: Workload = { id: 0, origin: {}, alive: true, ...contents };
  return {
    hierarchy,
    isOwnCommand: false,
    changed: new Signal(),
    verdicts: () => verdicts,
    workloads: () => [workload],
    invisible: () => [],
    workloadOf: () => workload,
    refresh: () => undefined,
  };
}

function locateCgroup(given: string): { hierarchy: Hierarchy; path: string } {
  const fallback = localHierarchy();
  // /proc/PID/cgroup gives paths without the mount point.
  const path = [given, join(fallback.path, given)].find(cgroupVersionAt);
  if (!path)
    throw new TraceError("invalid", `${given} is not a cgroup; give a folder under ${fallback.path}`);
  const version = cgroupVersionAt(path) ?? 2;
  let root = realpathSync(path);
  while (root !== "/" && cgroupVersionAt(dirname(root)) === version) root = dirname(root);
  if (version === 1 && !root.includes("pids")) {
    throw new TraceError(
      "invalid",
      `of cgroup v1 only the pids controller can be selected; look under ${CGROUP_MOUNT}/pids`,
    );
  }
  return { hierarchy: { version, path: root }, path };
}

/**
 * Cgroup v2 lists a process only where its main thread is. A main thread that has exited stays behind when its process
 * is moved, and a threaded cgroup lists no processes at all.
 */
function processesWithThreadsIn(path: string): number[] {
  const pids = new Set(processesIn(path));
  const unexplained = new Set(threadsIn(path)).difference(pids);
  for (const tid of unexplained) {
    const threads = threadsOf(tid);
    for (const sibling of threads) unexplained.delete(sibling);
    // The main thread is listed first, even after it has exited.
    if (threads[0] !== undefined) pids.add(threads[0]);
  }
  return [...pids];
}

export function cgroupScope(given: string): Scope {
  const { hierarchy, path } = locateCgroup(given);
  const cgroupPath = realpathSync(path);
  const depth = relative(hierarchy.path, cgroupPath).split("/").length;
  return singleWorkloadScope(hierarchy, new Map([[cgroupIdOf(path), true]]), {
    cgroupPath,
    cgroupTrouble:
      depth > MAX_CHOSEN_DEPTH
        ? `the cgroup lies ${depth} levels deep, where tasks may go untraced; select one within ${MAX_CHOSEN_DEPTH} levels of the root`
        : undefined,
    processes: () => processesWithThreadsIn(path),
  });
}

export function hostScope(): Scope {
  return cgroupScope(localHierarchy().path);
}

export function processScope(pid: number): Scope {
  if (!existsSync(`/proc/${pid}`)) throw new TraceError("invalid", `there is no process ${pid}`);
  const leader = Number(statusField(pid, "Tgid"));
  if (leader !== pid) throw new TraceError("invalid", `${pid} is a thread; give its process, ${leader}`);
  const family = new Family(pid);
  return {
    ...singleWorkloadScope(localHierarchy(), new Map(), { processes: () => family.members() }),
    onlyPid: pid,
    family,
    follow: () => family.follow(),
  };
}
