// Counts the steps of one evaluation. A step is about the time that JavaScript takes over one character.

/** No evaluation goes past this, whatever the filter and the event. */
export const MAX_STEPS = 2_000_000;

export class StepMeter {
  steps = 0;
  /** Why the evaluation was stopped. CEL's `||` and `&&` can swallow the error that says so. */
  stopped: Error | undefined;

  /** Call before the work, so that work which does not fit is never begun. */
  charge(steps: number): void {
    if (this.stopped) throw this.stopped;
    if (this.steps + steps > MAX_STEPS)
      this.stop(`it needs more than ${MAX_STEPS.toLocaleString("en")} steps for one event`);
    this.steps += steps;
  }

  stop(explanation: string): never {
    this.stopped ??= new Error(explanation);
    throw this.stopped;
  }
}
