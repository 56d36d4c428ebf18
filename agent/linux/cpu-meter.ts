// Measures what one trace costs: its BPF programs' time in the kernel, the agent's time on its records and
// its containers' files, and the time of a script's process and of the unwinder.
import { readdirSync, readFileSync } from "node:fs";
import { isSystemError } from "../../base/error.ts";
import { native, type ProgramStatistics } from "./native/native.ts";
import { statFields } from "./process/process-status.ts";

/** A trace may save up this many seconds of its budget for a burst. */
export const BURST_SECONDS = 5;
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

function programsOf(pid: number): Omit<ProgramStatistics, "skips">[] {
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

/** A program's time so far, and the part of it that one trace pays. */
export interface ProgramTime {
  ms: number;
  share: number;
}

/** A trace's part in programs that run for other traces too. */
export interface KernelShare {
  /** By program id. */
  times(): [number, ProgramTime][];
  /** Set if `times` needs measurements besides the kernel's statistics. They go on until the result is disposed of. */
  startTiming?(): Disposable;
}

/** The part that each trace among the users pays, however many of its gadgets are among them. */
export function partOfEach(users: Iterable<{ meter: CpuMeter }>): number {
  return 1 / new Set(Array.from(users, ({ meter }) => meter)).size;
}

/** Each trace among the users pays as much for the object's programs as every other. */
export function equalShare(
  object: { programFds(): number[] },
  users: ReadonlySet<{ meter: CpuMeter }>,
): KernelShare {
  return {
    times() {
      const share = partOfEach(users);
      const programs = object.programFds().map((fd) => native.programStatistics(fd));
      return programs.map(({ id, runNs }) => [id, { ms: runNs / 1e6, share }]);
    },
  };
}

type Account = (ms: number) => void;

/** The account that pays for the main thread just now, and the thread's CPU time when that account took over. */
let payer: { account: Account | undefined; sinceMs: number } = { account: undefined, sinceMs: 0 };

/** Charges the account that has paid until now, and returns it. */
function switchTo(account: Account | undefined): Account | undefined {
  const { user, system } = process.threadCpuUsage();
  const previous = payer;
  payer = { account, sinceMs: (user + system) / 1000 };
  previous.account?.(payer.sinceMs - previous.sinceMs);
  return previous.account;
}

/** A `nextTick` that is asked for in a microtask runs only when no microtask is left, which marks the work's end. */
function payUntilIdle(account: Account): void {
  if (!switchTo(account)) queueMicrotask(() => process.nextTick(switchTo, undefined));
}

export class CpuMeter {
  /** The BPF objects that the agent holds for this trace alone. */
  readonly objects = new Set<{ programFds(): number[] }>();
  /** Like `objects`, but their probes run beside another's, which pays for the trap. */
  readonly companions = new Set<{ programFds(): number[] }>();
  readonly shares = new Set<KernelShare>();
  /** The process that runs this trace's script, and holds BPF programs of its own. */
  childPid: () => number | undefined = () => undefined;
  /** The total cost of the containers' files so far. `takeUserMs` includes this time too. */
  filesMs = 0;
  #ownMs = 0;
  #isCollected = false;
  #child = { pid: 0, ms: 0 };
  readonly #general: Account = (ms) => (this.#ownMs += ms);
  readonly #files: Account = (ms) => {
    this.#ownMs += ms;
    this.filesMs += ms;
  };

  /** Charges synchronous work. It counts CPU time, so waiting for a CPU costs the trace nothing. */
  spend<Result>(work: () => Result): Result {
    const previous = switchTo(this.#general);
    try {
      return work();
    } finally {
      switchTo(previous);
    }
  }

  /** Charges all work on the main thread from now until it next sleeps, however many promises that takes. */
  spendUntilIdle(): void {
    if (payer.account !== this.#general && payer.account !== this.#files) payUntilIdle(this.#general);
  }

  /** Charges another thread's or process's work on a file, and then whatever the main thread does with the result. */
  spendOnFiles(ms: number): void {
    this.#files(ms);
    payUntilIdle(this.#files);
  }

  /** Charges this trace's share of a process that works for several. */
  spendElsewhere(ms: number): void {
    this.#general(ms);
  }

  /** A trace earns its budget only once it has started, so time that it has waited before then counts as paid. */
  creditWhileStarting(ms: number): void {
    if (!this.#isCollected) this.#ownMs = Math.max(0, this.#ownMs - ms);
  }

  /** Gives the time spent outside the kernel since the last call. A script's start, when it compiles, is free. */
  takeUserMs(): number {
    const pid = this.childPid() ?? 0;
    const fields = pid
      ? unlessGone(() => statFields(readFileSync(`/proc/${pid}/stat`, "latin1")))
      : undefined;
    const childMs = (Number(fields?.[11] ?? 0) + Number(fields?.[12] ?? 0)) * TICK_MS;
    const spentMs = this.#ownMs + (pid === this.#child.pid ? Math.max(0, childMs - this.#child.ms) : 0);
    this.#ownMs = 0;
    this.#isCollected = true;
    this.#child = { pid, ms: childMs };
    return spentMs;
  }

  /**
   * By program id: the program's time so far, and the part of it that this trace pays. The time grows only
   * while the kernel's statistics are on.
   */
  kernelTimes(trapNs: number): Map<number, ProgramTime> {
    const pid = this.childPid();
    const timeOf = ({ id, type, runNs, runs }: Omit<ProgramStatistics, "skips">) =>
      [id, { ms: (runNs + (type === PROBE_PROGRAM_TYPE ? runs * trapNs : 0)) / 1e6, share: 1 }] as const;
    return new Map([
      ...[...this.objects].flatMap((it) => it.programFds()).map((fd) => timeOf(native.programStatistics(fd))),
      ...[...this.companions]
        .flatMap((it) => it.programFds())
        .map((fd) => timeOf({ ...native.programStatistics(fd), runs: 0 })),
      ...(pid ? programsOf(pid) : []).map(timeOf),
      ...[...this.shares].flatMap((it) => it.times()),
    ]);
  }
}
