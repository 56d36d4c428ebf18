// What there is to say about one container: what is attached, what is awaited, and what has failed.
import type { ProblemReason } from "../../base/reasons.ts";
import type { Signal } from "../../base/signal.ts";
import { type Attachment, isFault, WAITING } from "../../crds/status.ts";
import type { Workload } from "./scope.ts";

export const ATTACHED = "Attached";
export const MISSED = "Missed";

/** A notice that holds for a container just now. Status lists it too, as an attachment or as a problem. */
export interface ContainerNotice {
  reason: ProblemReason | typeof ATTACHED | typeof MISSED;
  message: string;
  /** What the container has yet to load, such as "JVM or Python". */
  awaited?: string;
  attachment?: Pick<Attachment, "target" | "file" | "method" | "perProcess">;
}

/** A part of a trace that attaches something for each container, and can say how that went. */
export interface NoticeSource {
  readonly changed: Signal;
  /** Gives undefined until the container has been looked at. */
  noticesOn(workload: Workload): ContainerNotice[] | undefined;
}

export const INVISIBLE: ContainerNotice = {
  reason: "CgroupNotFound",
  message: "it has no cgroup on the node; containers in a sandbox such as gVisor or Kata cannot be traced",
};

/** Says under which of `status.containers` a container with these notices is counted. */
export function standingOf(notices: ContainerNotice[] | undefined): "traced" | "waiting" | "failed" {
  const has = (wanted: ContainerNotice["reason"]): boolean =>
    notices?.some(({ reason }) => reason === wanted) ?? false;
  if (notices?.some(({ reason }) => reason !== ATTACHED && reason !== MISSED && isFault(reason)))
    return "failed";
  return !notices || (has(WAITING) && !has(ATTACHED)) ? "waiting" : "traced";
}
