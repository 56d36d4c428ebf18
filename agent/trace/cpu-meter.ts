// What one trace costs: its programs' time in the kernel, our time on its records, and a script's process.
import { readdirSync, readFileSync } from "node:fs";
import { isSystemError } from "../../base/error.ts";
import { native, type ProgramStatistics } from "../bpf/native.ts";
import { statFields } from "../process-status.ts";

const PROBE_PROGRAM_TYPE = 2;
const TICK_MS = 10;

function unlessGone<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH")) return undefined;
    throw error;
  }
}

function programsOf(pid: number): ProgramStatistics[] {
  return (unlessGone(() => readdirSync(`/proc/${pid}/fdinfo`)) ?? []).flatMap((fd) => {
    const info = unlessGone(() => readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1")) ?? "";
    const read = (name: string): number => Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(info)?.[1]);
    const program = {
      id: read("prog_id"),
      type: read("prog_type"),
      runNs: read("run_time_ns"),
      runs: read("run_cnt"),
    };
    return Number.isNaN(program.runNs) ? [] : [program];
  });
}

export class CpuMeter {
  /** The descriptors of the programs that we hold for it. */
  programFds: () => number[] = () => [];
  /** A process that runs for it, with programs of its own. */
  childPid: () => number | undefined = () => undefined;
  #ownMs = 0;
  #child = { pid: 0, ms: 0 };

  /** Charges synchronous work, by CPU time so that waiting for a CPU costs nothing. */
  spend<Result>(work: () => Result): Result {
    const before = process.threadCpuUsage();
    try {
      return work();
    } finally {
      const { user, system } = process.threadCpuUsage(before);
      this.#ownMs += (user + system) / 1000;
    }
  }

  /** Since the last call. A script's start, when it compiles, is free. */
  takeUserMs(): number {
    const pid = this.childPid() ?? 0;
    const fields = pid
      ? unlessGone(() => statFields(readFileSync(`/proc/${pid}/stat`, "latin1")))
      : undefined;
    const childMs = (Number(fields?.[11] ?? 0) + Number(fields?.[12] ?? 0)) * TICK_MS;
    const spentMs = this.#ownMs + (pid === this.#child.pid ? Math.max(0, childMs - this.#child.ms) : 0);
    this.#ownMs = 0;
    this.#child = { pid, ms: childMs };
    return spentMs;
  }

  /** By program id: the time so far. It grows only while the kernel's statistics are on. */
  kernelMs(trapNs: number): Map<number, number> {
    const pid = this.childPid();
    const programs = [
      ...this.programFds().map((fd) => native.programStatistics(fd)),
      ...(pid ? programsOf(pid) : []),
    ];
    return new Map(
      programs.map(({ id, type, runNs, runs }) => [
        id,
        (runNs + (type === PROBE_PROGRAM_TYPE ? runs * trapNs : 0)) / 1e6,
      ]),
    );
  }
}
