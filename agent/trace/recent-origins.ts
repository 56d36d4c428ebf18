import type { Origin } from "../../stream/records.ts";
import type { Scope } from "./scope.ts";

/**
 * Remembers the containers that have been selected lately. Counts are read only when an interval ends, and by then the
 * scope may have deselected or forgotten the container that they belong to.
 */
export class RecentOrigins {
  readonly #scope: Pick<Scope, "workloads">;
  /** By workload: its origin, and the last round in which it was selected. */
  readonly #seen = new Map<number, { origin: Origin; round: number }>();
  #round = 0;

  constructor(scope: Pick<Scope, "workloads">) {
    this.#scope = scope;
    this.note();
  }

  /** Call this whenever the scope has changed. */
  note(): void {
    for (const { id, origin } of this.#scope.workloads())
      if (origin) this.#seen.set(id, { origin, round: this.#round });
  }

  /** Call this just before taking the kernel's counts. It returns a function to call once those have been sent. */
  beginRound(): () => void {
    const ended = this.#round++;
    this.note();
    return () => {
      for (const [id, { round }] of this.#seen) if (round <= ended) this.#seen.delete(id);
    };
  }

  /** `isOutsidePods` says that the cgroup is none of the kubelet's, and so belongs to the node if that was selected. */
  originOf(cgroupId: number, isOutsidePods: boolean): Origin | undefined {
    const own = this.#seen.get(cgroupId);
    return (own ?? (isOutsidePods ? this.#seen.values().find(({ origin }) => origin.host) : undefined))
      ?.origin;
  }
}
