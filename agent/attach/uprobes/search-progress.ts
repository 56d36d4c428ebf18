import { Serial } from "../../../base/serial.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { mappedFiles } from "../../files/process-files.ts";
import type { Workload } from "../../trace/scope.ts";
import type { Mapping } from "./mapping-watch.ts";
import { type ProbedFile, resultFor } from "./probe-result.ts";
import type { FileUsers } from "./probed-files.ts";
import type { TargetMatch } from "./target-notices.ts";

const MAX_MATCHES = 32;

/** How far the search has got in one container. */
export interface Progress {
  workload: Workload;
  access: FileAccess;
  /** Each container has its own queue, so that a container whose files do not answer holds up no other. */
  work: Serial;
  queuedMappings: number;
  isScanQueued: boolean;
  /** Some of the container's files could not be read for now, so the container must be scanned again. */
  isPostponed: boolean;
  scanned: boolean;
  examined: Set<string>;
  matches: Map<string, TargetMatch>;
  /** The probed files that the container maps, each with the keys under which it does. */
  files: Map<ProbedFile, Set<string>>;
  /** The processes that the latest scan found. */
  scannedPids: Set<number>;
  /** The names of the files whose probes go on single processes, so that every process that maps one matters. */
  perProcessNames: Set<string>;
  /** The examined mappings. A deselected container loses its probes, so these must be reported again if it returns. */
  mappings: Mapping[];
}

function kindOf({ target, result }: TargetMatch): string {
  return `${target.name} ${result?.kind === "failed" ? result.reason : result?.kind}`;
}

export function hasMatch({ matches }: Progress, target: Target): boolean {
  return matches.values().some((match) => match.target === target);
}

export function recordMatch({ matches }: Progress, key: string, match: TargetMatch): void {
  // Past the limit, the first match of each kind is still kept, so that no failure goes unmentioned.
  const isNewKind = !matches.values().some((known) => kindOf(known) === kindOf(match));
  if (matches.size < MAX_MATCHES || isNewKind) matches.set(key, match);
}

export function startProgress(workload: Workload, access: FileAccess): Progress {
  return {
    workload,
    access,
    work: new Serial(),
    queuedMappings: 0,
    isScanQueued: false,
    isPostponed: false,
    scanned: false,
    examined: new Set(),
    matches: new Map(),
    files: new Map(),
    scannedPids: new Set(),
    perProcessNames: new Set(),
    mappings: [],
  };
}

/** Makes the next scan, and the next report of each mapping, examine every file again. */
export function forgetExamined(progress: Progress): void {
  progress.examined.clear();
  progress.perProcessNames.clear();
  for (const mapping of progress.mappings.splice(0)) mapping.forget();
}

/** Every exec then matters, because it also maps the loader, which in musl is the C library. */
export function hasPerProcessFile({ files }: Progress): boolean {
  return files.keys().some(({ placement }) => placement?.notes.isPerProcess);
}

/** A process that is moved into a container maps nothing new, so only a scan can give it probes of its own. */
export function mayHaveUnprobedProcess(progress: Progress): boolean {
  const { workload, scannedPids } = progress;
  return (
    hasPerProcessFile(progress) && workload.alive && workload.processes().some((pid) => !scannedPids.has(pid))
  );
}

/** Tells the files that a process had mapped that it has ended before it could be examined. */
export async function reportEnded(
  { files, access }: Progress,
  { pid, inode, loader }: Mapping,
): Promise<void> {
  const isMapped = (key: string): boolean => key.endsWith(`:${inode}`) || key.endsWith(`:${loader?.inode}`);
  for (const [file, keys] of files)
    if (file.placement?.notes.isPerProcess && keys.values().some(isMapped))
      await resultFor(file, pid, access, true);
}

/** Gives undefined until the container has been looked at, or has a problem that delays that. */
export function matchesOf(progress: Progress, targets: readonly Target[]): TargetMatch[] | undefined {
  if (!progress.scanned && !progress.access.problem) return undefined;
  const matches = [...progress.matches.values()];
  if (progress.scanned && !progress.isPostponed) return matches;
  return [
    ...matches,
    ...targets.map((target) => ({ target, path: "", result: { kind: "postponed" } as const })),
  ];
}

export function fileUsersAmong(all: ReadonlyMap<number, Progress>): FileUsers {
  const usersOf = ({ users }: ProbedFile): Progress[] => [...users].flatMap((id) => all.get(id) ?? []);
  return {
    processesAround: (file) => new Set(usersOf(file).flatMap(({ workload }) => workload.processes())),
    async processesMapping(file) {
      const pids: number[] = [];
      for (const { workload, access, files } of usersOf(file)) {
        for (const pid of workload.processes())
          if ((await mappedFiles(pid, access)).some(({ key }) => files.get(file)?.has(key))) pids.push(pid);
      }
      return pids;
    },
  };
}
