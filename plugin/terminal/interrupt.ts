import { userPatience } from "../../kube/user-feedback.ts";

/** After an interrupt, each request of the clean-up waits at most this long for a busy server. */
const CLEAN_UP_PATIENCE_MS = 3000;

/**
 * Returns a signal that aborts on Ctrl-C, SIGTERM or SIGHUP, or when stdout or stderr can no longer be written.
 * From this call on, the first Ctrl-C lets the command clean up. A second Ctrl-C ends the process at once.
 */
export function catchInterrupts(): AbortSignal {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  controller.signal.addEventListener("abort", () => userPatience.hurry(CLEAN_UP_PATIENCE_MS));
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, abort);
  for (const stream of [process.stdout, process.stderr]) stream.once("error", abort);
  return controller.signal;
}
