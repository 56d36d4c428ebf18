// Gives memory back to the node once a spell of work is over. V8 collects only when it allocates, and malloc keeps
// what is freed, so an idle agent would hold the garbage of its start for good.
import { IDLE_BEAT_MS, onBeat } from "../../base/timing.ts";
import { native } from "../linux/native/native.ts";

const PERIOD_MS = 3 * IDLE_BEAT_MS;
/** A period in which the agent used less CPU time than this is quiet. */
const QUIET_MS = 60;
/** A collection takes some tens of milliseconds, so it waits until there has been several times as much work. */
const WORK_MS = 150;

/** Decides when to collect, from the CPU time of each period. */
export class WorkSpells {
  #workedMs = 0;

  endsWith(spentMs: number): boolean {
    if (spentMs >= QUIET_MS) this.#workedMs += spentMs;
    if (spentMs >= QUIET_MS || this.#workedMs < WORK_MS) return false;
    this.#workedMs = 0;
    return true;
  }
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export function releaseMemoryWhenIdle(): void {
  const spells = new WorkSpells();
  let lastMs = 0;
  onBeat(PERIOD_MS, () => {
    if (spells.endsWith(cpuMs() - lastMs)) {
      // The chart starts Node with --expose-gc. Only this kind of collection also shrinks the heap.
      globalThis.gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
      native.trimMalloc();
    }
    lastMs = cpuMs();
  });
}
