// Keeps the "work mark": a file that says which traces the agent is working for right now. If the agent dies
// or freezes, its successor reads the mark to find the trace to blame. Async hooks attribute each callback to
// the trace whose code scheduled it, so the code that runs a trace needs no knowledge of this.
import { AsyncResource, createHook, executionAsyncResource } from "node:async_hooks";
import { openSync, readFileSync, writeSync } from "node:fs";
import * as z from "zod";

/**
 * The async resource type that agent/linux/native/job.h gives to the addon's work on other threads, such as a
 * load.
 */
const NATIVE_JOB = "BpfObject";
/** The file is written at this size up front, so that no later write can fail on a full file system. */
const FILE_BYTES = 64 * 1024;

const workMark = z.object({
  /** The trace that is running on the main thread, and since when. */
  running: z.string().optional(),
  sinceMs: z.number(),
  /** The traces that have work in progress on other threads. */
  jobs: z.array(z.string()),
});

export type WorkMark = z.infer<typeof workMark>;

/** The trace that some work belongs to. It is an object because the name changes with the trace's spec. */
export interface Owner {
  name: string;
}

const owners = new WeakMap<object, Owner>();
let current: Owner | undefined;

/**
 * Attributes `work`, and every callback that it schedules, to a trace. Without an owner, the work belongs to
 * no trace.
 */
export function workFor<Result>(owner: Owner | undefined, work: () => Result): Result {
  const resource = new AsyncResource("TraceWork");
  if (owner) owners.set(resource, owner);
  else owners.delete(resource);
  return resource.runInAsyncScope(work);
}

export function readMark(path: string): WorkMark | undefined {
  try {
    return workMark.parse(JSON.parse(readFileSync(path, "utf8").split("\n", 1)[0] ?? ""));
  } catch {
    // The file does not exist on the agent's first start.
    return undefined;
  }
}

/** Replaces the last process's mark, and keeps it current from now on. */
export function keepMark(path: string): void {
  const file = openSync(path, "w");
  writeSync(file, "\n".repeat(FILE_BYTES));
  const jobs = new Map<number, Owner>();
  /** For each callback that is under way, the owner and the mark that it interrupted. */
  const interrupted: [Owner | undefined, Owner | undefined][] = [];
  let marked: Owner | undefined;
  let sinceMs = 0;
  let isClearingDue = false;

  const write = (): void => {
    const mark = {
      running: marked?.name,
      sinceMs,
      jobs: Array.from(new Set(jobs.values()), ({ name }) => name),
    };
    writeSync(file, `${JSON.stringify(mark)}\n`, 0);
  };
  // The mark is not cleared when a callback returns, which saves two writes for each callback in a run by one
  // trace. Instead this schedules a callback with no owner, whose start clears the mark before the thread
  // sleeps.
  const clearSoon = (): void => {
    if (isClearingDue) return;
    isClearingDue = true;
    owners.delete(setImmediate(() => (isClearingDue = false)));
  };
  const mark = (owner: Owner | undefined, isNewWork: boolean): void => {
    if (owner === marked) return;
    if (isNewWork || !marked) sinceMs = Date.now();
    marked = owner;
    write();
    if (owner) clearSoon();
  };

  createHook({
    init(id, type, _trigger, resource) {
      if (!current) return void owners.delete(resource);
      owners.set(resource, current);
      if (type !== NATIVE_JOB) return;
      jobs.set(id, current);
      write();
    },
    before(id) {
      const isNested = interrupted.length > 0;
      interrupted.push([current, marked]);
      current = owners.get(executionAsyncResource());
      // Shared code that a trace calls is still that trace's doing.
      mark(isNested ? (current ?? marked) : current, !isNested);
      if (jobs.delete(id)) write();
    },
    after() {
      const [owner, outerMark] = interrupted.pop() ?? [];
      current = owner;
      if (interrupted.length > 0) mark(outerMark, false);
    },
  }).enable();
}
