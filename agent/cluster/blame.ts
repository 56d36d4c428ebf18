// Decides whether a trace caused the previous agent's death, from what that agent was doing and from the
// kubelet's account of how it ended.
import { constants } from "node:os";
import type { V1ContainerStateTerminated } from "@kubernetes/client-node";
import type { WorkMark } from "./work-mark.ts";

/**
 * A callback that ran this long had frozen the agent. It is far longer than any healthy callback, and far
 * shorter than the kubelet waits before it kills.
 */
export const FROZEN_MS = 10_000;
const UNCAUGHT_ERROR = 1;
const KILLED = 128 + constants.signals.SIGKILL;
/** The signals that a process's own faults cause. Any other signal comes from outside. */
const FAULTS = ["SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT", "SIGTRAP", "SIGSYS"] as const;

export interface Blame {
  /** The traces that may have caused the death. */
  suspects: string[];
  /** Completes "the agent …". */
  ending: string;
}

/** Whether the container ended after the mark was made. The API rounds times down to whole seconds. */
export function endedAfter({ sinceMs }: WorkMark, { finishedAt }: V1ContainerStateTerminated): boolean {
  return finishedAt !== undefined && new Date(finishedAt).getTime() + 1000 > sinceMs;
}

export function blame(mark: WorkMark, end: V1ContainerStateTerminated): Blame | undefined {
  const running = mark.running === undefined ? [] : [mark.running];
  const onAnyThread = [...new Set([...running, ...mark.jobs])];
  const fault = FAULTS.find((name) => end.exitCode === 128 + constants.signals[name]);
  const heldMs = new Date(end.finishedAt ?? 0).getTime() - mark.sinceMs;
  const among = (suspects: string[], ending: string): Blame | undefined =>
    suspects.length > 0 ? { suspects, ending } : undefined;
  if (fault) return among(onAnyThread, `crashed with ${fault}`);
  if (end.exitCode === UNCAUGHT_ERROR) return among(running, "failed with an error");
  if (end.exitCode !== KILLED) return undefined;
  if (end.reason === "OOMKilled") return among(onAnyThread, "ran out of memory");
  return heldMs >= FROZEN_MS ? among(running, "froze until it was killed") : undefined;
}
