// Finds and reads the machine's cgroup tree: https://man7.org/linux/man-pages/man7/cgroups.7.html
import { readdirSync, readFileSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { isSystemError, TraceError } from "../../../base/error.ts";

const FILE_SYSTEM_MAGIC = { 1: 0x27e0eb, 2: 0x63677270 };

/** The cgroup tree by which tasks are selected: v2, or v1's pids controller. */
export interface Hierarchy {
  version: 1 | 2;
  /** The tree's mount point. */
  path: string;
}

export function cgroupVersionAt(path: string): 1 | 2 | undefined {
  try {
    const { type } = statfsSync(path);
    return ([1, 2] as const).find((version) => FILE_SYSTEM_MAGIC[version] === type);
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/**
 * Finds the cgroup tree under a mount root. `preferred` decides if both versions are mounted. On such a node
 * the kubelet manages only v1, so pods must be looked for there.
 */
export function findHierarchy(mountRoot: string, preferred: 1 | 2): Hierarchy {
  const found = [mountRoot, join(mountRoot, "unified"), join(mountRoot, "pids")].flatMap((path) => {
    const version = cgroupVersionAt(path);
    return version ? [{ version, path }] : [];
  });
  const hierarchy = found.find(({ version }) => version === preferred) ?? found[0];
  if (!hierarchy)
    throw new TraceError("unsupported", `${mountRoot} holds neither cgroup v2 nor v1's pids controller`);
  return hierarchy;
}

/** This process's cgroup in the hierarchy, according to /proc/self/cgroup. */
export function ownMembership({ version }: Hierarchy): { hierarchyId: number; path: string } {
  for (const line of readFileSync("/proc/self/cgroup", "utf8").split("\n")) {
    const [, id, controllers = "", path = ""] = /^(\d+):([^:]*):(.*)$/.exec(line) ?? [];
    if (version === 2 ? id === "0" : controllers.split(",").includes("pids"))
      return { hierarchyId: Number(id), path };
  }
  throw new TraceError("unsupported", `/proc/self/cgroup names no cgroup v${version} hierarchy`);
}

/** A cgroup's id is its folder's inode number. */
export function cgroupIdOf(path: string): number {
  return statSync(path).ino;
}

/** Runs a read of a cgroup. A cgroup can be removed at any time, and then counts as empty. */
export function unlessRemoved<Item>(read: () => Item[]): Item[] {
  try {
    return read();
  } catch (error) {
    // A threaded cgroup answers EOPNOTSUPP for cgroup.procs, because an ancestor lists its processes.
    if (isSystemError(error, "ENOENT", "ENODEV", "EOPNOTSUPP", "ENOTSUP")) return [];
    throw error;
  }
}

/**
 * Lists a cgroup's children, with no limit. Use it only where the kubelet or we made the children; cgroups
 * that a container made need `walkSubtree`.
 */
export function childNames(path: string): string[] {
  return unlessRemoved(() => readdirSync(path, { withFileTypes: true }))
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name);
}
