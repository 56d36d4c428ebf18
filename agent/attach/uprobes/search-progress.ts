import { Serial } from "../../../base/serial.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { Workload } from "../../trace/scope.ts";
import type { Mapping } from "./mapping-watch.ts";
import type { ProbedFile } from "./probed-files.ts";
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
  files: Set<ProbedFile>;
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
    files: new Set(),
    perProcessNames: new Set(),
    mappings: [],
  };
}
