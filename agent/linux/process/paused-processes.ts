import { isSystemError } from "../../../base/error.ts";
import { statusField } from "./process-status.ts";
import { liveThread } from "./threads.ts";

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
  return statusField(liveThread(pid) ?? pid, "State") === "T";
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

/** The processes of a local command that we have stopped, each until its newly mapped file is probed. */
export class PausedProcesses {
  /** How many files each process waits for. Its threads may have mapped several at once. */
  readonly #holds = new Map<number, number>();
  readonly #catchUp: () => void;

  /** `catchUp` must call `hold` for every stop that the kernel has made so far. */
  constructor(catchUp: () => void) {
    this.#catchUp = catchUp;
  }

  hold(pid: number): void {
    this.#holds.set(pid, (this.#holds.get(pid) ?? 0) + 1);
  }

  /**
   * Resumes the process unless it waits for another file. Wrappers such as su and unshare stop themselves when
   * their child stops, so they are resumed too.
   */
  release(pid: number): void {
    const left = (this.#holds.get(pid) ?? 1) - 1;
    if (left > 0) return void this.#holds.set(pid, left);
    this.#holds.delete(pid);
    const ancestors = ancestorsBelowUs(pid);
    sendContinue(pid);
    if (ancestors.length === 0) return;
    for (const delayMs of RECHECK_DELAYS_MS)
      setTimeout(() => this.#resumeWrappers(pid, ancestors), delayMs).unref();
  }

  #resumeWrappers(pid: number, ancestors: number[]): void {
    // The kernel reports a stop of ours before the process shows as stopped, so this order misses none.
    const stopped = ancestors.filter(isStopped);
    if (stopped.length > 0) this.#catchUp();
    // We may have stopped the child again, and a wrapper resumed now would resume it too early. Or we may have
    // stopped the ancestor itself, as when a shell execs a runtime after running something else.
    if (this.#holds.has(pid) || isStopped(pid)) return;
    for (const ancestor of stopped) if (!this.#holds.has(ancestor)) sendContinue(ancestor);
  }
}
