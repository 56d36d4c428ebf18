import { isSystemError } from "../../../base/error.ts";
import { statusField } from "./process-status.ts";

/**
 * When to look for stopped wrappers. A wrapper may react to its child's stop only after we have resumed the
 * child.
 */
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

/**
 * Lists the process's ancestors below our own process. The list is empty if it no longer descends from us.
 */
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

/**
 * Resumes a process that we stopped. Wrappers such as su and unshare stop themselves when their child stops,
 * so they are resumed too.
 */
export function resumeProcess(pid: number): void {
  const ancestors = ancestorsBelowUs(pid);
  sendContinue(pid);
  if (ancestors.length === 0) return;
  const resumeAncestors = (): void => {
    // The process may have been stopped again for another file. A wrapper resumed now would resume it too
    // early.
    if (isStopped(pid)) return;
    for (const ancestor of ancestors.filter(isStopped)) sendContinue(ancestor);
  };
  for (const delayMs of RECHECK_DELAYS_MS) setTimeout(resumeAncestors, delayMs).unref();
}
