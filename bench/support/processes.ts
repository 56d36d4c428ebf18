import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { ownMembership } from "../../agent/linux/cgroups/hierarchy.ts";
import { statusField } from "../../agent/linux/process/process-status.ts";
import { localHierarchy } from "../../agent/local/local-scope.ts";
import { sleep } from "../../base/timing.ts";

export const WORKLOADS = "build/test/workloads";
export const TRACEGADGET = "bin/tracegadget";

/** Over its threads, from the scheduler's own clock. */
export function cpuMsOf(pid: number): number {
  const times = readdirSync(`/proc/${pid}/task`).map((tid) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${tid}/schedstat`, "latin1"), 10),
  );
  return times.reduce((sum, ns) => sum + ns) / 1e6;
}

export function memoryMiBOf(pid: number, field: "VmRSS" | "VmHWM" | "RssAnon"): number {
  return Number.parseInt(statusField(pid, field) ?? "", 10) / 1024;
}

export async function until(
  what: string,
  holds: () => boolean | Promise<boolean>,
  intervalMs = 20,
): Promise<void> {
  for (const startMs = Date.now(); !(await holds()); await sleep(intervalMs))
    if (Date.now() - startMs > 240_000) throw new Error(`gave up waiting for ${what}`);
}

export class Cgroup implements Disposable {
  readonly path: string;

  constructor(name: string) {
    const hierarchy = localHierarchy();
    this.path = join(
      hierarchy.path,
      ownMembership(hierarchy).path,
      `tracegadget-bench-${process.pid}-${name}`,
    );
    mkdirSync(this.path);
  }

  start(argv: string[]): Running {
    return new Running(["sh", "-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', this.path, ...argv]);
  }

  [Symbol.dispose](): void {
    rmdirSync(this.path);
  }
}

export class Running implements AsyncDisposable {
  readonly pid: number;
  readonly child: ChildProcess;
  stderr = "";
  readonly #closed: Promise<unknown>;
  #lines: AsyncIterator<string> | undefined;

  /** With `stdoutFd`, the output goes to that file. */
  constructor([command = "", ...args]: string[], stdoutFd?: number) {
    this.child = spawn(command, args, {
      stdio: ["pipe", stdoutFd ?? "pipe", "pipe"],
      env: { ...process.env, PYTHONUNBUFFERED: "1" },
    });
    this.pid = this.child.pid ?? 0;
    this.#closed = once(this.child, "close");
    this.child.stderr?.on("data", (text: Buffer) => (this.stderr += text.toString()));
  }

  async line(pattern = /^/): Promise<string> {
    this.#lines ??= this.child.stdout
      ? createInterface(this.child.stdout)[Symbol.asyncIterator]()
      : undefined;
    for (;;) {
      const next = await this.#lines?.next();
      if (!next || next.done)
        throw new Error(`${this.child.spawnargs.join(" ")} ended early: ${this.stderr}`);
      if (pattern.test(next.value)) return next.value;
    }
  }

  ask(line: string): Promise<string> {
    this.child.stdin?.write(`${line}\n`);
    return this.line();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.child.kill("SIGINT");
    this.child.stdout?.resume();
    // After a flood bpftrace may ignore the first.
    const timer = setTimeout(() => this.child.kill("SIGKILL"), 5000);
    await this.#closed;
    clearTimeout(timer);
  }
}
