/** A longer silence than this is an outage, of which only this much counts. */
const LONGEST_GAP_MS = 4000;
/** The clock may stand still, so a wait for it should be no shorter than this. */
export const MIN_CONTACT_WAIT_MS = 250;

/**
 * A clock that runs only while the API server answers. Whatever is given up for not being heard from
 * is timed by this, since during an outage nobody can be heard from.
 */
export class ContactClock {
  #touchedAtMs = performance.now();
  #countedMs = 0;

  get nowMs(): number {
    return this.#countedMs + Math.min(performance.now() - this.#touchedAtMs, LONGEST_GAP_MS);
  }

  /** Call this at each answer, every two seconds or so. */
  touch(): void {
    this.#countedMs = this.nowMs;
    this.#touchedAtMs = performance.now();
  }
}
