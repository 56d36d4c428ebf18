// A process goes on for as long as any of its threads does. But /proc/PID describes the main thread, and once that
// has exited it shows a zombie with no memory, program, root or namespaces. /proc/TID of another thread still has them.
// It is used in place of /proc/PID/task/TID, which lacks map_files.
import { opendirSync } from "node:fs";
import { statusField } from "./process-status.ts";

/** The kernel lists the oldest threads first, and only those that are exiting or being debugged are passed over. */
const MAX_EXAMINED_THREADS = 256;

/** Lists the threads of the process that this thread belongs to. The list is empty if the thread has gone. */
export function threadsOf(tid: number, limit = Number.POSITIVE_INFINITY): number[] {
  const tids: number[] = [];
  try {
    using folder = opendirSync(`/proc/${tid}/task`);
    for (let entry = folder.readSync(); entry && tids.length < limit; entry = folder.readSync())
      tids.push(Number(entry.name));
  } catch {
    // The process ended while its threads were being listed.
  }
  return tids;
}

/** An exiting thread gives up its memory first, some time before it shows as a zombie. */
export function hasMemory(tid: number): boolean {
  return statusField(tid, "VmSize") !== undefined;
}

/** Gives the main thread, or else the oldest that has not exited. A process that has ended has none. */
export function liveThread(pid: number): number | undefined {
  return hasMemory(pid) ? pid : threadsOf(pid, MAX_EXAMINED_THREADS).find(hasMemory);
}

/** A zombie has ended, although its parent may never collect it, unless only its main thread has exited. */
export function isRunning(pid: number): boolean {
  const state = statusField(pid, "State");
  if (state !== undefined && !["Z", "X"].includes(state)) return true;
  // When another thread executes a program, it takes the main thread's place between these two looks.
  return liveThread(pid) !== undefined;
}
