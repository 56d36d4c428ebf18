import { readFileSync } from "node:fs";

/**
 * Returns "" if the file cannot be read. It never throws, because the caller may have a paused process to
 * resume.
 */
function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}

/** A field of /proc/PID/status, or undefined if the process has gone. */
export function statusField(pid: number, field: string): string | undefined {
  return new RegExp(`^${field}:\\s*(\\S+)`, "m").exec(procFile(pid, "status"))?.[1];
}

/**
 * Whether the process is asleep in poll or epoll, which means that it has read all the input that it watches.
 */
export function isPolling(pid: number): boolean {
  return procFile(pid, "wchan").includes("poll");
}

/** Indexes among `statFields`. */
export const STAT = {
  parent: 1,
  flags: 6,
  startTime: 19,
  memoryBytes: 20,
  codeStart: 23,
  codeEnd: 24,
  stackStart: 25,
} as const;

/** The fields of /proc/PID/stat after the command's name, which may itself hold spaces and brackets. */
export function statFields(stat: string): string[] {
  return stat.replace(/.*\) /s, "").split(" ");
}
