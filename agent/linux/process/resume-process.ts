import { isSystemError } from "../../../base/error.ts";
import { statusField } from "./process-status.ts";

/** A parent may notice the stop only after we have ended it. */
const RECHECK_DELAYS_MS = [0, 20, 200, 2000];

function sendContinue(pid: number): void {
  try {
    process.kill(pid, "SIGCONT");
  } catch (error) {
    if (!isSystemError(error, "ESRCH")) throw error;
  }
}

function isStopped(pid: number): boolean {
  return statusField(pid, "State") === "T";
}

/** The processes between this one and us, or none if it no longer descends from us. */
function ancestorsBelowUs(pid: number): number[] {
  const ancestors: number[] = [];
  for (
    let parent = Number(statusField(pid, "PPid"));
    parent > 1;
    parent = Number(statusField(parent, "PPid"))
  ) {
    if (parent === process.pid) return ancestors;
    ancestors.push(parent);
  }
  return [];
}

/** Lets a process that we stopped go on. Wrappers such as su and unshare stop when their child does, so they go on too. */
export function resumeProcess(pid: number): void {
  const ancestors = ancestorsBelowUs(pid);
  sendContinue(pid);
  if (ancestors.length === 0) return;
  const resumeAncestors = (): void => {
    // If it has stopped at its next file, a wrapper that went on now would release it too early.
    if (isStopped(pid)) return;
    for (const ancestor of ancestors.filter(isStopped)) sendContinue(ancestor);
  };
  for (const delayMs of RECHECK_DELAYS_MS) setTimeout(resumeAncestors, delayMs).unref();
}
