// Puts into words where a file's probes are, and what that costs the trace or its neighbours.

/** The current state of one file's probes. Notices and status read it afresh each time. */
export interface PlacementNotes {
  /** The probes are on single processes, to spare the others. */
  isPerProcess: boolean;
  /** Is added to the notice that the file is traced. */
  caveat?: string;
  /** Set once a process is known to have gone untraced for a while. */
  gap?: string;
}

const CAUSES = {
  asked: "as asked",
  replica: "to spare an unselected process that runs the same program",
  costly: "to spare unselected processes that hit the probes often",
};

export type PerProcessCause = keyof typeof CAUSES;

export function perProcessCaveat(cause: PerProcessCause): string {
  const advice = cause === "asked" ? "" : " (--probe-placement file leaves no such gap)";
  return `each process is probed by itself, ${CAUSES[cause]}, so a new process's first milliseconds are not traced${advice}`;
}

export function costlyCaveat(obstacle: string): string {
  return `unselected processes that share the file are slowed by its probes, because ${obstacle}`;
}

export function gapNote(event: string, isWholeAgain: boolean): string {
  const outcome = isWholeAgain ? "; the whole file is probed from now on" : "";
  return `events may be missing, because ${event} while each process was probed by itself${outcome}`;
}
