/** A longer silence from the API server is an outage, and advances the clock by only this much. */
const LONGEST_GAP_MS = 4000;
/**
 * The shortest wait before checking the clock again. It keeps callers from spinning while the clock stands
 * still.
 */
export const MIN_CONTACT_WAIT_MS = 250;

/**
 * A clock that runs only while the API server answers. Timeouts for silent peers, such as a client's
 * heartbeat, use this clock, because no peer can be heard during an outage.
 */
export class ContactClock {
  #touchedAtMs = performance.now();
  #countedMs = 0;

  get nowMs(): number {
    return this.#countedMs + Math.min(performance.now() - this.#touchedAtMs, LONGEST_GAP_MS);
  }

  /** Call this whenever the API server answers, which should be about every two seconds. */
  touch(): void {
    this.#countedMs = this.nowMs;
    this.#touchedAtMs = performance.now();
  }
}
