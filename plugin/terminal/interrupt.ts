const controller = new AbortController();

export function interrupt(): void {
  controller.abort();
}

/** From now on Ctrl-C aborts the signal, so that we can clean up. A second one ends the process. */
export function catchInterrupts(): AbortSignal {
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, interrupt);
  return controller.signal;
}
