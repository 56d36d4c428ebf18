import type { Target } from "../../../catalogue/manifest.ts";
import type { ProbePlacement } from "../../../crds/spec.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { MappedFile } from "../../files/process-files.ts";
import type { ReportedCode } from "../../files/reported-code.ts";
import { isNamed } from "../../runtimes/file-patterns.ts";
import type { Workload } from "../../trace/scope.ts";
import type { Planner } from "./probe-plan.ts";
import type { Candidate } from "./probed-files.ts";

/** What a trace wants from the files that its containers map. */
export interface FileSearch {
  targets: readonly Target[];
  planner: Planner;
  placement: ProbePlacement;
  /** Set for a trace that names stacks. */
  observe?: CodeObserver;
}

/** Hears of all the code that selected processes map. */
export interface CodeObserver {
  /** Called for each process when its container is scanned. */
  onProcess(workload: Workload, pid: number): Promise<void>;
  /** Called for each later mapping. It may give work that is to be done in the container's turn. */
  onMapping(workload: Workload, code: ReportedCode): (() => Promise<void>) | undefined;
}

/** Gives the targets that a mapped file may be, without opening it. */
export async function candidatesFor(
  targets: readonly Target[],
  pid: number,
  file: MappedFile,
  access: FileAccess,
): Promise<Candidate[]> {
  // Many specifiers may name one path, and following a path takes requests to the container's file system.
  const answers = new Map<string, boolean>();
  const candidates: Candidate[] = [];
  for (const target of targets) {
    const patterns = target.files.join("\0");
    const matchedByName = answers.get(patterns) ?? (await isNamed(target, pid, file, access));
    answers.set(patterns, matchedByName);
    if (matchedByName || (file.isExecutable ? target.anyExecutable : target.anyLibrary))
      candidates.push({ target, matchedByName });
  }
  return candidates;
}
