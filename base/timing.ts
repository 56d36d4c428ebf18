import { setTimeout as delay } from "node:timers/promises";

/** Waits, ending early and without error if the signal aborts. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await delay(ms, undefined, { signal }).catch(() => undefined);
}

/** Doubles from 100 ms, with jitter so that many clients do not retry together. */
export function backoffMs(failures: number, limitMs = 10_000): number {
  return Math.min(limitMs, 100 * 2 ** failures) * (0.5 + Math.random() / 2);
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** Calls back at a time of day, however far off. Returns the function that cancels. */
export function atTime(timeMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (): void => {
    const remainingMs = Math.max(0, timeMs - Date.now());
    timer = setTimeout(
      () => (Date.now() >= timeMs ? callback() : wait()),
      Math.min(remainingMs, LONGEST_TIMEOUT_MS),
    );
  };
  wait();
  return () => clearTimeout(timer);
}

/** Returns a trigger that runs the action once, `delayMs` after the first of any number of calls. */
export function coalesce(delayMs: number, action: () => void): () => void {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    setTimeout(() => {
      pending = false;
      action();
    }, delayMs);
  };
}

/** The period of the checks that an idle agent makes. */
export const IDLE_BEAT_MS = 2000;

/**
 * Like `setInterval`, but calls back at whole multiples of the period on the monotonic clock, so that the timers of
 * a process share their wake-ups. The first call may come early. Returns the function that cancels.
 */
export function onBeat(periodMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (leastMs: number): void => {
    const earliestMs = Number(process.hrtime.bigint() / 1_000_000n) + leastMs;
    timer = setTimeout(beat, leastMs + periodMs - (earliestMs % periodMs));
  };
  const beat = (): void => {
    // A timer may fire a moment early, and the same beat must not then come twice.
    wait(periodMs / 10);
    callback();
  };
  wait(0);
  return () => clearTimeout(timer);
}
