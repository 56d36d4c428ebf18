// What has come of probing one file for one target.
import { hasCode, messageOf } from "../../../base/error.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { Placement } from "./placement.ts";
import type { PlacementNotes } from "./placement-notes.ts";
import type { ProbeReport } from "./probe-plan.ts";

export type ProbeResult =
  | ({ kind: "attached"; placement: Readonly<PlacementNotes> } & ProbeReport)
  | { kind: "failed"; reason: "Unsupported" | "AttachFailed"; detail: string }
  /** The container's files have not all been looked at. A separate problem of that container says why. */
  | { kind: "postponed" };

export interface ProbedFile {
  readonly result: ProbeResult;
  /** The ids of the running workloads that map the file. */
  readonly users: Set<number>;
  readonly placement?: Placement;
}

/**
 * Gives a file's result for one process that maps it, or undefined if the process has gone untraced. The only error
 * thrown has the code "unavailable".
 */
export async function resultFor(
  { result, placement }: ProbedFile,
  pid: number,
  access: FileAccess,
  isNew: boolean,
): Promise<ProbeResult | undefined> {
  try {
    return !placement || (await access.noting(placement.add(pid, access, isNew))) ? result : undefined;
  } catch (error) {
    if (hasCode(error, "unavailable")) throw error;
    return failure(error);
  }
}

export function failure(error: unknown): ProbeResult {
  const reason = hasCode(error, "unsupported", "malformed", "invalid") ? "Unsupported" : "AttachFailed";
  return { kind: "failed", reason, detail: messageOf(error).split("\n")[0] ?? "" };
}
