// Deadlines for calls that may never return and cannot be cancelled.
import { TraceError } from "./error.ts";

const TICK_MS = 250;

/** The error for a call that has passed its deadline and is still running. */
export class Stall extends TraceError {
  /** Resolves when it is worth trying again. */
  readonly over: Promise<void>;

  constructor(message: string, over: Promise<void>) {
    super("unavailable", message);
    this.over = over;
  }
}

/**
 * Like `setTimeout`, but leaves out time in which our own event loop was blocked, so that a peer is not
 * blamed for an answer that we were too busy to read. Returns the function that cancels.
 */
export function afterListening(ms: number, callback: () => void): () => void {
  let ticksLeft = Math.ceil(ms / TICK_MS);
  const timer = setInterval(() => {
    if (--ticksLeft > 0) return;
    clearInterval(timer);
    callback();
  }, TICK_MS);
  return () => clearInterval(timer);
}
