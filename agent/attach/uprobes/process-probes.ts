// A uprobe on a file fires in every process that maps it, selected or not. Where that would slow the others, or
// could crash some of them, the probes are attached to one selected process at a time instead.
import { TraceError } from "../../../base/error.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { liveStatFields, readProcFile } from "../../files/process-files.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import { STAT } from "../../linux/process/process-status.ts";
import { hasMemory, isRunning, liveThread } from "../../linux/process/threads.ts";
import type { LaunchCheck } from "../../runtimes/reader.ts";
import type { FileLinker, Unlink } from "./file-linker.ts";

const MAX_PROCESSES = 256;

interface Probed {
  /** For a process whose launch was checked, this tells that run of a program from a later one under the same pid. */
  run: string | undefined;
  /** The kernel applies the probes to the memory of this thread, and so to none once the thread has exited. */
  thread: number;
  unlink: Unlink;
}

/** The processes to which one file's probes are attached. Calls must not overlap. */
export class ProcessProbes {
  readonly #uprobes: readonly Uprobe[];
  readonly #link: FileLinker;
  readonly #attached = new Map<number, Probed>();
  /** Removals that nobody has waited for yet. */
  readonly #removals = new Set<Promise<void>>();

  constructor(uprobes: readonly Uprobe[], link: FileLinker) {
    this.#uprobes = uprobes;
    this.#link = link;
  }

  has(pid: number): boolean {
    return this.#attached.has(pid);
  }

  /** Gives false if the process has gone. Throws if it cannot be probed. The probes outlast an exec. */
  async add(pid: number, run?: string): Promise<boolean> {
    if (this.#attached.has(pid)) return true;
    if (this.#attached.size >= MAX_PROCESSES) await this.removeEnded();
    if (this.#attached.size >= MAX_PROCESSES)
      throw new Error(`the trace already probes ${MAX_PROCESSES} processes of this file on this node`);
    const thread = liveThread(pid);
    if (thread === undefined) return false;
    if (thread !== pid && this.#uprobes.some(({ program }) => program.isBatched))
      throw new TraceError(
        "unsupported",
        "a process whose main thread has exited cannot be probed by itself",
      );
    try {
      this.#attached.set(pid, { run, thread, unlink: await this.#link(this.#uprobes, thread) });
    } catch (error) {
      if (!hasMemory(thread)) return false;
      throw error;
    }
    return true;
  }

  /** Like `add`, but first looks at how the process was started, and does so again after each exec. */
  async addChecked(pid: number, access: FileAccess, check: LaunchCheck): Promise<boolean> {
    const fields = await liveStatFields(pid, access);
    if (!fields) return false;
    const run = `${fields[STAT.startTime]} ${fields[STAT.stackStart]}`;
    if (this.#attached.get(pid)?.run === run) return true;
    await this.remove([pid]);
    const [args, environment] = await Promise.all(
      ["cmdline", "environ"].map((name) => readProcFile(pid, name, access)),
    );
    if (!args || environment === undefined) return false;
    const objection = check(args.split("\0"), environment.split("\0"));
    if (objection) throw new TraceError("unsupported", objection);
    return this.add(pid, run);
  }

  /** Removes the probes whose thread has ended. Gives the processes that go on without that thread. */
  async removeEnded(): Promise<number[]> {
    const ended = [...this.#attached].filter(([, { thread }]) => !hasMemory(thread)).map(([pid]) => pid);
    await this.remove(ended);
    return ended.filter(isRunning);
  }

  /** Gives those of the removed processes that still run. */
  async removeAllBut(wanted: ReadonlySet<number>): Promise<number[]> {
    const unwanted = [...this.#attached.keys()].filter((pid) => !wanted.has(pid));
    await this.remove(unwanted);
    return unwanted.filter(isRunning);
  }

  async removeAll(): Promise<void> {
    await Promise.all([...this.#removals, this.remove([...this.#attached.keys()])]);
  }

  /** The processes are forgotten at once, so other calls may follow before this one has ended. */
  async remove(pids: readonly number[]): Promise<void> {
    const removals = pids.flatMap((pid) => this.#attached.get(pid)?.unlink() ?? []);
    for (const pid of pids) this.#attached.delete(pid);
    for (const removal of removals) this.#removals.add(removal);
    await Promise.all(removals).finally(() => removals.forEach((it) => this.#removals.delete(it)));
  }
}
