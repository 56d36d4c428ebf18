import type { Signal } from "../../base/signal.ts";
import type { Origin } from "../../stream/records.ts";
import type { Hierarchy } from "../linux/cgroups/hierarchy.ts";

/** A container, or whatever stands in for one outside a cluster. */
export interface Workload {
  readonly id: number;
  /** Undefined until the container's name is known. The object stays the same from then on. */
  readonly origin: Origin | undefined;
  readonly alive: boolean;
  /** Unless it is more, or less, than one cgroup and those below it. */
  readonly cgroupPath?: string;
  /** Why some of its cgroups are out of reach, and what that costs. */
  readonly cgroupTrouble?: string;
  processes(): number[];
}

export type Attribution =
  | Workload
  /** The API server has not told us of the pod yet. */
  | "unknown"
  /** It may have been selected, but there is no longer a way to tell. */
  | "undecidable"
  | "unselected";

/**
 * Whether to trace a cgroup. The words select it too, and mark it as the kubelet's: one that holds
 * containers, or a container's own, under whose id the kernel then reports all that lies below it.
 */
export type Verdict = boolean | "holds containers" | "container";

/** How the kernel tells selected tasks from others. It is fixed when a BPF object is loaded. */
export interface SelectionMode {
  readonly hierarchy: Hierarchy;
  /** Selects this process and its descendants instead of cgroups. */
  readonly onlyPid?: number;
  /** We start the traced command through a launcher, and may pause its processes while their files are probed. */
  readonly isOwnCommand: boolean;
}

/** What one trace selects on one machine. */
export interface Scope extends SelectionMode {
  readonly changed: Signal;
  /** For the kernel: whether to trace each cgroup and, unless they say otherwise, those below it. */
  verdicts(): Map<number, Verdict>;
  /** The same for what cannot hold events back: only the containers that are known to be selected. */
  namedVerdicts?(): Map<number, boolean>;
  /** The selected workloads, with those that ended a moment ago. */
  workloads(): Workload[];
  /** Selected containers that are running but out of the kernel's sight. */
  invisible(): Origin[];
  /** With `final`, gives the best answer that there is now instead of waiting for a name. */
  workloadOf(cgroupId: number, final?: boolean): Attribution;
  /** Keeps the scope current until the result is disposed of. */
  follow?(): Promise<AsyncDisposable>;
  /** Learns of every cgroup that exists by now. */
  refresh(): void;
}
