// A uprobe on a file fires in every process that maps it, selected or not. Where that could crash some of them, the
// probes are attached to one selected process at a time instead, after a look at how it was started.
import { existsSync } from "node:fs";
import { TraceError } from "../../../base/error.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { readProcFile } from "../../files/process-files.ts";
import { statFields, statusField } from "../../linux/process/process-status.ts";
import type { LaunchCheck } from "../../runtimes/reader.ts";

const MAX_PROCESSES = 256;
/** The index of the process's start time among `statFields`. */
const START_TIME = 19;

export interface PerProcess {
  check: LaunchCheck;
  /** Resolves with a function that detaches the probes again. */
  attach(pid: number): Promise<() => Promise<void>>;
}

/** The processes to which one file's probes are attached. Calls must not overlap. */
export class ProcessProbes {
  readonly #probes: PerProcess;
  readonly #attached = new Map<number, { startTime: string; detach: () => Promise<void> }>();

  constructor(probes: PerProcess) {
    this.#probes = probes;
  }

  /** Gives false if the process has gone. Throws if it must not, or cannot, be probed. */
  async add(pid: number, access: FileAccess): Promise<boolean> {
    const startTime = statFields((await readProcFile(pid, "stat", access)) ?? "")[START_TIME];
    if (startTime === undefined) return false;
    if (this.#attached.get(pid)?.startTime === startTime) return true;
    const [args, environment] = await Promise.all(
      ["cmdline", "environ"].map((name) => readProcFile(pid, name, access)),
    );
    if (!args || environment === undefined) return false;
    const objection = this.#probes.check(args.split("\0"), environment.split("\0"));
    if (objection) throw new TraceError("unsupported", objection);

    await this.#remove(pid);
    if (this.#attached.size >= MAX_PROCESSES) await this.removeEnded();
    if (this.#attached.size >= MAX_PROCESSES)
      throw new Error(`the trace already probes ${MAX_PROCESSES} processes of this file on this node`);
    try {
      this.#attached.set(pid, { startTime, detach: await this.#probes.attach(pid) });
    } catch (error) {
      if (["Z", "X", undefined].includes(statusField(pid, "State"))) return false;
      throw error;
    }
    return true;
  }

  async removeEnded(): Promise<void> {
    for (const pid of this.#attached.keys()) if (!existsSync(`/proc/${pid}`)) await this.#remove(pid);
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
