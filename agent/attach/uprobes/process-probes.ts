// A uprobe on a file fires in every process that maps it, selected or not. Where that could crash some of them, the
// probes are attached to one selected process at a time instead, after a look at how it was started.
import { TraceError } from "../../../base/error.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { liveStatFields, readProcFile } from "../../files/process-files.ts";
import { STAT } from "../../linux/process/process-status.ts";
import { hasMemory, isRunning, liveThread } from "../../linux/process/threads.ts";
import type { LaunchCheck } from "../../runtimes/reader.ts";

const MAX_PROCESSES = 256;

export interface PerProcess {
  check: LaunchCheck;
  /** Resolves with a function that detaches the probes again. */
  attach(tid: number): Promise<() => Promise<void>>;
}

interface Probed {
  /** Tells this run of a program from a later one under the same pid. */
  run: string;
  /** The kernel applies the probes to the memory of this thread, and so to none once the thread has exited. */
  thread: number;
  detach: () => Promise<void>;
}

/** The processes to which one file's probes are attached. Calls must not overlap. */
export class ProcessProbes {
  readonly #probes: PerProcess;
  readonly #attached = new Map<number, Probed>();

  constructor(probes: PerProcess) {
    this.#probes = probes;
  }

  /** Gives false if the process has gone. Throws if it must not, or cannot, be probed. */
  async add(pid: number, access: FileAccess): Promise<boolean> {
    const fields = await liveStatFields(pid, access);
    if (!fields) return false;
    const run = `${fields[STAT.startTime]} ${fields[STAT.stackStart]}`;
    if (this.#attached.get(pid)?.run === run) return true;
    await this.#remove(pid);
    const [args, environment] = await Promise.all(
      ["cmdline", "environ"].map((name) => readProcFile(pid, name, access)),
    );
    if (!args || environment === undefined) return false;
    const objection = this.#probes.check(args.split("\0"), environment.split("\0"));
    if (objection) throw new TraceError("unsupported", objection);

    if (this.#attached.size >= MAX_PROCESSES) await this.removeEnded();
    if (this.#attached.size >= MAX_PROCESSES)
      throw new Error(`the trace already probes ${MAX_PROCESSES} processes of this file on this node`);
    const thread = liveThread(pid);
    if (thread === undefined) return false;
    try {
      this.#attached.set(pid, { run, thread, detach: await this.#probes.attach(thread) });
    } catch (error) {
      if (!hasMemory(thread)) return false;
      throw error;
    }
    return true;
  }

  /** Removes the probes whose thread has ended. Gives the processes that go on without that thread. */
  async removeEnded(): Promise<number[]> {
    const ended = [...this.#attached].filter(([, { thread }]) => !hasMemory(thread)).map(([pid]) => pid);
    for (const pid of ended) await this.#remove(pid);
    return ended.filter(isRunning);
  }

  async removeAll(): Promise<void> {
    for (const pid of this.#attached.keys()) await this.#remove(pid);
  }

  async #remove(pid: number): Promise<void> {
    const known = this.#attached.get(pid);
    this.#attached.delete(pid);
    await known?.detach();
  }
}
