// A gauge with `acrossProcesses` has a value for each process of a container, such as each JVM's heap.
import { statusField } from "../linux/process/process-status.ts";

const MAX_TASKS = 256;

/** A process, or one of its threads. For a whole process, `tid` equals `pid`. */
export interface Task {
  pid: number;
  tid: number;
}

export function isRunning({ pid, tid }: Task): boolean {
  if (statusField(tid, "Tgid") !== String(pid)) return false;
  // A zombie has ended, although its parent may never collect it. But a process whose main thread alone has
  // ended shows as a zombie too.
  return statusField(tid, "State") !== "Z" || Number(statusField(tid, "Threads")) > 1;
}

/** The latest value of each running process or thread in one series. */
export class ProcessValues {
  readonly #combine: "sum" | "max";
  readonly #byThread = new Map<number, { task: Task; value: number }>();

  constructor(combine: "sum" | "max") {
    this.#combine = combine;
  }

  /** It is zero once every process has ended. */
  get combined(): number {
    const values = Array.from(this.#byThread.values(), ({ value }) => value);
    if (values.length === 0) return 0;
    return this.#combine === "max" ? Math.max(...values) : values.reduce((sum, value) => sum + value);
  }

  /** Returns false if there is no room for another task. */
  set(task: Task, value: number): boolean {
    if (this.#byThread.size >= MAX_TASKS && !this.#byThread.has(task.tid)) return false;
    this.#byThread.set(task.tid, { task, value });
    return true;
  }

  keepOnly(isKept: (task: Task) => boolean): void {
    // An event without a pid has the task 0, which cannot be looked up.
    for (const [tid, { task }] of this.#byThread) if (tid !== 0 && !isKept(task)) this.#byThread.delete(tid);
  }
}
