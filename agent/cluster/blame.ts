// Whether a trace caused an agent's end, by what the agent was doing and by the kubelet's account of that end.
import { constants } from "node:os";
import type { V1ContainerStateTerminated } from "@kubernetes/client-node";
import type { WorkMark } from "./work-mark.ts";

/** Far longer than any healthy callback, and far shorter than the kubelet waits before it kills. */
export const FROZEN_MS = 10_000;
const UNCAUGHT_ERROR = 1;
const KILLED = 128 + constants.signals.SIGKILL;
/** What a process brings on itself. Any other signal comes from outside. */
const FAULTS = ["SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT", "SIGTRAP", "SIGSYS"] as const;

export interface Blame {
  /** The traces, of which one is the cause. */
  suspects: string[];
  /** Completes "the agent …". */
  ending: string;
}

/** The API's times are whole seconds, rounded down. */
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
