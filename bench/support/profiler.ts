// A run of tracegadget in a cgroup of its own, so that all its processes can be found and measured.
import { readdirSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { processesIn } from "../../agent/linux/cgroups/subtree.ts";
import { isSystemError } from "../../base/error.ts";
import type { StackRow } from "../../test/stacks/judge.ts";
import { Cgroup, cpuMsOf, memoryMiBOf, type Running, TRACEGADGET, until } from "./processes.ts";

const UNWINDER = "unwinder";
const MIB = 2 ** 20;

/** A helper process that reads files may end, and a descriptor may close, while we look. */
function unlessGone<Result>(read: () => Result[]): Result[] {
  try {
    return read();
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH")) return [];
    throw error;
  }
}

const total = (values: Iterable<number>): number => [...values].reduce((sum, value) => sum + value, 0);

/** A figure of the kernel's for each BPF map or program that these processes hold, by its id. */
function figuresById(pids: number[], kind: "map" | "prog", field: string): Map<number, number> {
  const descriptions = pids.flatMap((pid) =>
    unlessGone(() => readdirSync(`/proc/${pid}/fdinfo`)).flatMap((fd) =>
      unlessGone(() => [readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1")]),
    ),
  );
  const read = (text: string, name: string): number =>
    Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(text)?.[1]);
  const figures = descriptions.map((text) => [read(text, `${kind}_id`), read(text, field)] as const);
  return new Map(figures.filter(([id, figure]) => id > 0 && figure >= 0));
}

export class Profiler implements AsyncDisposable {
  readonly rows: StackRow[] = [];
  readonly #cgroup = new Cgroup("profiler");
  readonly #running: Running;

  constructor(gadget: string, selected: Cgroup, flags: string[]) {
    const where = ["--local", "--cgroup", selected.path];
    this.#running = this.#cgroup.start([TRACEGADGET, "run", gadget, ...where, "-o", "json", ...flags]);
    const { stdout } = this.#running.child;
    if (!stdout) throw new Error("the profiler has no output");
    createInterface(stdout).on("line", (line) => {
      const { type, data } = JSON.parse(line) as { type: string; data: { rows: StackRow[] } };
      if (type === "summary") this.rows.push(...data.rows);
    });
  }

  async until(what: string, holds: () => boolean): Promise<void> {
    await until(what, () => {
      if (this.#running.child.exitCode !== null) throw new Error(this.#running.stderr);
      return holds();
    });
  }

  untilReady(): Promise<void> {
    return this.until("the trace", () => this.#running.stderr.includes("Tracing with"));
  }

  get #pids(): number[] {
    return processesIn(this.#cgroup.path);
  }

  get unwinders(): number[] {
    const nameOf = (pid: number): string[] =>
      unlessGone(() => [readFileSync(`/proc/${pid}/comm`, "utf8").trim()]);
    return this.#pids.filter((pid) => nameOf(pid)[0] === UNWINDER);
  }

  get mapIds(): number[] {
    return [...figuresById(this.#pids, "map", "memlock").keys()];
  }

  get mapsMiB(): number {
    return total(figuresById(this.#pids, "map", "memlock").values()) / MIB;
  }

  /** The unwinder's programs are reached by tail calls, so their time counts as that of the gadget's program. */
  get bpfMs(): number {
    return total(figuresById(this.#pids, "prog", "run_time_ns").values()) / 1e6;
  }

  get agentCpuMs(): number {
    return cpuMsOf(this.#running.pid);
  }

  get unwinderCpuMs(): number {
    return total(this.unwinders.map(cpuMsOf));
  }

  get agentPeakMiB(): number {
    return memoryMiBOf(this.#running.pid, "VmHWM");
  }

  unwinderMiB(field: "VmRSS" | "VmHWM"): number {
    return total(this.unwinders.map((pid) => memoryMiBOf(pid, field)));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#running[Symbol.asyncDispose]();
    await until("the profiler's processes to end", () => this.#pids.length === 0);
    this.#cgroup[Symbol.dispose]();
  }
}
