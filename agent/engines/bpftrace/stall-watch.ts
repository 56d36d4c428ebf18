// Keeps a stuck bpftrace from blocking its trace. bpftrace opens containers' files itself as it starts, and
// cannot be killed while a FUSE server holds its request. So the trace checks those files during a start, and
// limits how long it waits for the script.
import { FILE_DEADLINE_MS } from "../../files/lane.ts";
import type { TraceFiles } from "../../trace/trace-files.ts";
import { afterDetaching } from "./detaching.ts";

/** The longest wait for a script to stop. A script that ignores the request is killed well before this. */
const STOP_LIMIT_MS = 40_000;

async function waitAtMost(ms: number, pid: number | undefined, work: Promise<void>): Promise<void> {
  const late = Promise.withResolvers<void>();
  await Promise.race([work, late.promise]).finally(afterDetaching(pid, ms, late.resolve));
}

/**
 * Resolves once the script has started, or once a container's file system is found not to answer during the
 * start.
 */
export async function startWatched(
  start: (resources: AsyncDisposableStack) => Promise<void>,
  files: TraceFiles,
  resources: AsyncDisposableStack,
  onFailure: (error: unknown) => void,
): Promise<void> {
  const isRunning = (): boolean => files.meter.childPid() !== undefined;
  const heldUp = Promise.withResolvers<"held up">();
  const watch = setInterval(() => {
    if (!isRunning()) void files.checkOpenFiles().then((answered) => answered || heldUp.resolve("held up"));
  }, FILE_DEADLINE_MS);
  const own = new AsyncDisposableStack();
  resources.defer(() => {
    clearInterval(watch);
    const limitMs = files.hasStalls && !isRunning() ? FILE_DEADLINE_MS : STOP_LIMIT_MS;
    return waitAtMost(limitMs, files.meter.childPid(), own.disposeAsync());
  });
  const starting = start(own);
  if (await Promise.race([starting, heldUp.promise])) starting.catch(onFailure);
}
