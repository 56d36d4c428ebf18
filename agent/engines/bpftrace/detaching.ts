// bpftrace removes its probes one by one before it prints its maps, and each takes a tenth of a second or so.
// A limit on the wait for its end must therefore not count the time in which it is still removing them.
import { readdirSync } from "node:fs";
import { afterListening } from "../../../base/stall.ts";

function openDescriptors(pid: number): number {
  try {
    return readdirSync(`/proc/${pid}/fd`).length;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

/**
 * Calls `giveUp` after a period of `ms` in which the process, if there is one, has closed nothing. Gives a function
 * that cancels the wait.
 */
export function afterDetaching(pid: number | undefined, ms: number, giveUp: () => void): () => void {
  let cancel: () => void;
  const wait = (before: number): void => {
    cancel = afterListening(ms, () => {
      const left = pid ? openDescriptors(pid) : before;
      if (left < before) wait(left);
      else giveUp();
    });
  };
  wait(pid ? openDescriptors(pid) : 0);
  return () => cancel();
}
