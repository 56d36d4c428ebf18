// Walks cgroups that an untrusted program may have made. There may be any number of them, their paths may be
// longer than PATH_MAX, and their names may not be UTF-8.
import { closeSync, constants, opendirSync, openSync, readFileSync, rmdirSync, statSync } from "node:fs";
import { isSystemError } from "../../../base/error.ts";
import { unlessRemoved } from "./hierarchy.ts";

/** The default limit on a walk, which is sized for a whole machine or a cgroup that the user has chosen. */
const MAX_WALKED = 65_536;
/** A longer path is replaced by /proc/self/fd/N, so that adding a child's name never exceeds PATH_MAX. */
const MAX_PATH_BYTES = 1024;
/** A folder without subfolders has this many links. */
const LEAF_LINKS = 2;

export interface Visited {
  id: number;
  /** The path is valid only during the visit, because it may go through a temporary descriptor. */
  path: Buffer;
  /** Zero for the cgroup at which the walk starts. */
  depth: number;
}

export interface WalkLimits {
  /** The most cgroups to visit below the first. */
  maxBelow?: number;
  /** The id of a cgroup to leave out, with all below it. */
  except?: number;
}

const below = (path: Buffer, name: string): Buffer =>
  Buffer.concat([path, Buffer.from(`/${name}`, "latin1")]);

/**
 * Lists up to `limit` subfolders. Names are decoded as Latin-1, which keeps bytes that are not UTF-8 intact.
 */
function firstChildNames(path: Buffer, limit: number): string[] {
  const names: string[] = [];
  const folder = opendirSync(path, { encoding: "latin1", bufferSize: 128 });
  try {
    for (let entry = folder.readSync(); entry && names.length < limit; entry = folder.readSync())
      if (entry.isDirectory()) names.push(entry.name);
  } finally {
    folder.closeSync();
  }
  return names;
}

/** Visits a cgroup and its descendants, children first. Returns an explanation if any were skipped. */
export function walkSubtree(
  top: string,
  visit: (cgroup: Visited) => void,
  { maxBelow = MAX_WALKED, except }: WalkLimits = {},
): string | undefined {
  let room = maxBelow;
  let shortfall: string | undefined;
  const enterChildren = (path: Buffer, depth: number): void => {
    const fd = path.length > MAX_PATH_BYTES ? openSync(path, constants.O_DIRECTORY) : undefined;
    try {
      const base = fd === undefined ? path : Buffer.from(`/proc/self/fd/${fd}`);
      const names = firstChildNames(base, room + 1);
      if (names.length > room) shortfall ??= `it has more than ${maxBelow} cgroups of its own`;
      names.length = Math.min(names.length, room);
      room -= names.length;
      for (const name of names) enter(below(base, name), depth + 1);
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  };
  const enter = (path: Buffer, depth: number): void => {
    try {
      const { ino: id, nlink } = statSync(path);
      if (id === except) return;
      if (nlink !== LEAF_LINKS) enterChildren(path, depth);
      visit({ id, path, depth });
    } catch (error) {
      // The error's own message would give away the node's paths.
      if (!isSystemError(error, "ENOENT", "ENODEV"))
        shortfall ??= `one of its cgroups cannot be read (${(error as NodeJS.ErrnoException).code ?? "too deep"})`;
    }
  };
  enter(Buffer.from(top), 0);
  return shortfall;
}

function idsIn(top: string, file: string, limits?: WalkLimits): number[] {
  const groups: number[][] = [];
  const collect = ({ path }: Visited): void => {
    const lines = unlessRemoved(() => readFileSync(below(path, file), "utf8").split("\n"));
    groups.push(lines.map(Number).filter(Boolean));
  };
  walkSubtree(top, collect, limits);
  return groups.reverse().flat();
}

/** Lists the process ids in a cgroup, followed by those in its descendants. */
export function processesIn(top: string, limits?: WalkLimits): number[] {
  return idsIn(top, "cgroup.procs", limits);
}

/** Lists the thread ids in a cgroup and its descendants. Under cgroup v1 the list is empty. */
export function threadsIn(top: string): number[] {
  return idsIn(top, "cgroup.threads");
}

/** Removes a cgroup and those below it, apart from any that are in use. Returns whether all have gone. */
export function removeSubtree(top: string): boolean {
  return walkSubtree(top, ({ path }) => rmdirSync(path)) === undefined;
}
