// Waiting for what may never answer.
import { TraceError } from "./error.ts";

const TICK_MS = 250;

/** Something has not answered in time, and cannot be cancelled. */
export class Stall extends TraceError {
  /** Resolves when it is worth trying again. */
  readonly over: Promise<void>;

  constructor(message: string, over: Promise<void>) {
    super("unavailable", message);
    this.over = over;
  }
}

/**
 * Calls back once the event loop has been free to hear an answer for this long, so that our own busy
 * moments are not held against another. Returns the function that cancels.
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
