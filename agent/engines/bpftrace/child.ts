import { type ChildProcess, execFile, spawn } from "node:child_process";
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { messageOf, TraceError } from "../../../base/error.ts";
import { builtFile } from "../../../base/installation.ts";
import { parseSizeBytes } from "../../../base/quantities.ts";
import { sleep } from "../../../base/timing.ts";
import type { Params } from "../../../catalogue/params.ts";
import { scriptPolicy } from "../../../catalogue/script-plan.ts";
import { native } from "../../linux/native/native.ts";
import { findExecutable } from "../../linux/process/executable.ts";
import { isPolling } from "../../linux/process/process-status.ts";

const MAX_BYTES_PER_SECOND = 8 * 1024 * 1024;
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
const MAX_STDERR_BYTES = 64 * 1024;
/** The longest wait for bpftrace to read its pending events. Under a flood of events it never finishes. */
const CATCH_UP_LIMIT_MS = 2000;
const CATCH_UP_POLL_MS = 5;
/**
 * The limit on probes when uprobes on exits replace uretprobes. It is four times bpftrace's default, because
 * most functions have several exits.
 */
const MAX_PROBES_WITH_EXITS = 2048;
const RESIGNAL_MS = 3000;
/**
 * How long bpftrace has to stop before it is killed. It takes about 50 ms to detach each probe, and prints
 * its maps only after that.
 */
const KILL_AFTER_MS = 30_000;

export interface Bpftrace {
  path: string;
  version: string;
}

export async function findBpftrace(): Promise<Bpftrace> {
  try {
    const path = findExecutable(process.env.TRACEGADGET_BPFTRACE ?? "bpftrace");
    const { stdout } = await promisify(execFile)(path, ["--version"]);
    return { path, version: /\d+\.\d+\S*/.exec(stdout)?.[0] ?? "unknown" };
  } catch (cause) {
    throw new TraceError(
      "unsupported",
      "cannot run bpftrace; install it, or name it in TRACEGADGET_BPFTRACE",
      { cause },
    );
  }
}

export interface Launch {
  args: string[];
  input: string;
  params: Params;
  readsFiles?: boolean;
  /** Set if uprobes on exits stand in for the script's uretprobes. */
  symbolFolder?: string;
}

function environmentFor({
  params: { stringSize, mapKeys },
  readsFiles,
  symbolFolder,
}: Launch): NodeJS.ProcessEnv {
  // bpftrace has renamed some settings between releases, so set both names.
  const both = (old: string, current: string, value: unknown): Record<string, string> => ({
    [`BPFTRACE_${old}`]: String(value),
    [`BPFTRACE_${current}`]: String(value),
  });
  return {
    PATH: process.env.PATH,
    BPFTRACE_KERNEL_SOURCE: process.env.BPFTRACE_KERNEL_SOURCE,
    ...both("MAP_KEYS_MAX", "MAX_MAP_KEYS", mapKeys),
    ...(stringSize !== 0 && both("STRLEN", "MAX_STRLEN", stringSize)),
    // Unless the script may read files, limit cat() to zero bytes, in case a macro hid a call from our check.
    ...(!readsFiles && both("CAT_BYTES_MAX", "MAX_CAT_BYTES", 0)),
    ...(symbolFolder && { BCC_SYMFS: symbolFolder, BPFTRACE_MAX_PROBES: String(MAX_PROBES_WITH_EXITS) }),
  };
}

/** One bpftrace process, with limits on its memory and on the rate of its output. */
export class Child {
  /** Resolves with the exit code or the signal's name, after all output has been read. */
  readonly exited: Promise<number | string>;
  stderr = "";
  readonly #process: ChildProcess;
  readonly #output: Socket;
  #partial = "";
  #budget = { bytes: 0, untilMs: 0 };
  #isStopping = false;

  /** `onLines` receives the output as Latin-1, with one character for each byte. */
  constructor(bpftrace: Bpftrace, run: Launch, onLines: (lines: string[]) => void) {
    const launcher = ["--no-warnings", builtFile("launch-bpftrace.cjs"), String(process.pid)];
    const { readFd, writeFd } = native.pipe();
    // bpftrace gets its own process group, so that Ctrl-C reaches only us and we decide when it stops.
    this.#process = spawn(process.execPath, [...launcher, bpftrace.path, ...run.args], {
      env: environmentFor(run),
      detached: true,
      stdio: ["pipe", writeFd, "pipe", "pipe"],
    });
    closeSync(writeFd);
    this.#output = new Socket({ fd: readFd, readable: true, writable: false });
    const [stdin, , stderr, closedByExec] = this.#process.stdio;
    stdin?.on("error", () => undefined);
    // The launcher is a Node process, which the memory limit would kill. So set the limit only after its
    // exec, which closes this pipe, and send the script only after that.
    closedByExec
      ?.on("error", () => undefined)
      .on("close", () => {
        this.#limitMemory();
        stdin?.end(run.input);
      });
    stderr
      ?.setEncoding("utf8")
      .on(
        "data",
        (text: string) => (this.stderr += text.slice(0, Math.max(0, MAX_STDERR_BYTES - this.stderr.length))),
      );
    this.#output.setEncoding("latin1").on("data", (text: string) => {
      const lines = text.split("\n");
      lines[0] = this.#partial + lines[0];
      // An overlong line is cut here. It then fails to parse, and is reported as lost.
      this.#partial = (lines.pop() ?? "").slice(0, MAX_MESSAGE_BYTES);
      onLines(lines.filter(Boolean));
      this.#throttle(text.length);
    });
    const closed = new Promise<number | string>((resolve) => {
      this.#process.on("error", ({ message }) => resolve(message));
      // Processes that the script started with system() must not outlive bpftrace, or keep its output open.
      this.#process.on("exit", () => this.#signalGroup("SIGKILL"));
      this.#process.on("close", (code, signal) => resolve(code ?? signal ?? ""));
    });
    this.exited = finished(this.#output).then(
      () => closed,
      () => closed,
    );
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  get #hasExited(): boolean {
    return (this.#process.exitCode ?? this.#process.signalCode) !== null;
  }

  /**
   * Waits for bpftrace to read its pending events. Call this before `stop`, because bpftrace discards unread
   * events once it is signalled.
   */
  async catchUp(): Promise<void> {
    this.#isStopping = true;
    this.#output.resume();
    const untilMs = Date.now() + CATCH_UP_LIMIT_MS;
    const { pid } = this.#process;
    while (pid && !this.#hasExited && !isPolling(pid) && Date.now() < untilMs) await sleep(CATCH_UP_POLL_MS);
  }

  /**
   * Interrupts bpftrace and waits for it to exit. A flood of events can swallow a signal, so the signal is
   * repeated, but not once END has begun, which it would cut short.
   */
  async stop(hasReachedEnd: () => boolean): Promise<void> {
    this.#process.kill("SIGINT");
    const again = setInterval(() => hasReachedEnd() || this.#process.kill("SIGINT"), RESIGNAL_MS);
    const last = setTimeout(() => this.#process.kill("SIGKILL"), KILL_AFTER_MS);
    await this.exited;
    clearInterval(again);
    clearTimeout(last);
  }

  async kill(): Promise<void> {
    this.#process.kill("SIGKILL");
    await this.exited;
  }

  #limitMemory(): void {
    const { pid } = this.#process;
    if (!pid || this.#hasExited) return;
    try {
      native.limitData(pid, parseSizeBytes(scriptPolicy().maxMemory) ?? 0);
    } catch (error) {
      this.stderr += `ERROR: ${messageOf(error)}\n`;
      this.#process.kill("SIGKILL");
    }
  }

  #signalGroup(signal: NodeJS.Signals): void {
    try {
      if (this.#process.pid) process.kill(-this.#process.pid, signal);
    } catch {
      // No process is left in the group.
    }
  }

  /**
   * Pauses reading when the output exceeds its rate. bpftrace's buffers then fill, and it counts the events
   * that it loses.
   */
  #throttle(bytes: number): void {
    if (Date.now() >= this.#budget.untilMs)
      this.#budget = { bytes: MAX_BYTES_PER_SECOND, untilMs: Date.now() + 1000 };
    this.#budget.bytes -= bytes;
    if (this.#budget.bytes > 0 || this.#isStopping) return;
    this.#output.pause();
    setTimeout(() => this.#output.resume(), this.#budget.untilMs - Date.now());
  }
}
