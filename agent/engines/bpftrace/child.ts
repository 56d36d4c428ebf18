import { type ChildProcess, execFile, spawn } from "node:child_process";
import { closeSync, mkdtempSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { messageOf, TraceError } from "../../../base/error.ts";
import { builtFile } from "../../../base/installation.ts";
import { parseSizeBytes } from "../../../base/quantities.ts";
import { sleep } from "../../../base/timing.ts";
import { scriptPolicy } from "../../../catalogue/script-plan.ts";
import { native } from "../../linux/native/native.ts";
import { findExecutable } from "../../linux/process/executable.ts";
import { isPolling } from "../../linux/process/process-status.ts";
import { afterDetaching } from "./detaching.ts";
import { Splitter } from "./splitter.ts";

const MAX_BYTES_PER_SECOND = 8 * 1024 * 1024;
/** The longest wait for bpftrace to read its pending events. Under a flood of events it never finishes. */
const CATCH_UP_LIMIT_MS = 2000;
const CATCH_UP_POLL_MS = 5;
const RESIGNAL_MS = 3000;
/** How long bpftrace has to stop before it is killed, unless it is still removing its probes. */
const KILL_AFTER_MS = 30_000;

export interface Bpftrace {
  path: string;
  version: string;
}

/** Whether this is the given release 0.N or a later one. */
export function isAtLeast({ version }: Bpftrace, release: number): boolean {
  const [major = 0, minor = 0] = version.split(".").map((part) => Number.parseInt(part, 10));
  return major > 0 || minor >= release;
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
  environment?: NodeJS.ProcessEnv;
  /**
   * Has bpftrace open its output as a file, because a signal during a write to its standard output would end all
   * further output there. That file is either its standard output, or apart from it.
   */
  outputFile?: "standard" | "apart";
}

export interface Listeners {
  /** Receives the output as Latin-1, with one character for each byte. */
  onOutput(bytes: string): void;
  /** Receives each line of errors and warnings. */
  onLogLine(line: string): void;
  /** Receives each line of standard output, if the output is apart from that. */
  onStandardLine?(line: string): void;
}

/** One bpftrace process, with limits on its memory and on the rate of its output. */
export class Child {
  /** Resolves with the exit code or the signal's name, after all output has been read. */
  readonly exited: Promise<number | string>;
  readonly #process: ChildProcess;
  readonly #output: Socket;
  readonly #listeners: Listeners;
  #budget = { bytes: 0, untilMs: 0 };
  #isStopping = false;

  constructor(bpftrace: Bpftrace, run: Launch, listeners: Listeners) {
    const launcher = ["--no-warnings", builtFile("launch-bpftrace.cjs"), String(process.pid)];
    // bpftrace compiles through temporary files, and the agent's container has no /tmp.
    const TMPDIR = mkdtempSync(join(process.env.TRACEGADGET_STATE_DIR ?? tmpdir(), "tracegadget-bpftrace-"));
    const { readFd, writeFd } = native.pipe();
    const isApart = run.outputFile === "apart";
    const outputFlag = run.outputFile
      ? ["-o", isApart ? `/proc/${process.pid}/fd/${writeFd}` : "/proc/self/fd/1"]
      : [];
    const { PATH, BPFTRACE_KERNEL_SOURCE } = process.env;
    this.#listeners = listeners;
    // bpftrace gets its own process group, so that Ctrl-C reaches only us and we decide when it stops.
    this.#process = spawn(process.execPath, [...launcher, bpftrace.path, ...outputFlag, ...run.args], {
      env: { PATH, BPFTRACE_KERNEL_SOURCE, TMPDIR, ...run.environment },
      detached: true,
      stdio: ["pipe", isApart ? "pipe" : writeFd, "pipe", "pipe"],
    });
    this.#output = new Socket({ fd: readFd, readable: true, writable: false });
    const [stdin, stdout, stderr, closedByExec] = this.#process.stdio;
    stdin?.on("error", () => undefined);
    // The launcher is a Node process, which the memory limit would kill. So set the limit only after its
    // exec, which closes this pipe, and send the script only after that.
    closedByExec
      ?.on("error", () => undefined)
      .on("close", () => {
        this.#limitMemory();
        stdin?.end(run.input);
      });
    if (stdout) this.#readLines(stdout, (line) => listeners.onStandardLine?.(line));
    if (stderr) this.#readLines(stderr, (line) => listeners.onLogLine(line));
    this.#output.setEncoding("latin1").on("data", (bytes: string) => {
      listeners.onOutput(bytes);
      this.#throttle(this.#output, bytes.length);
    });
    const closed = new Promise<number | string>((resolve) => {
      this.#process.on("error", ({ message }) => resolve(message));
      // Processes that the script started with system() must not outlive bpftrace, or keep its output open.
      this.#process.on("exit", () => this.#signalGroup("SIGKILL"));
      this.#process.on("close", (code, signal) => resolve(code ?? signal ?? ""));
    });
    // Our end for writing stays open until now, since bpftrace may open it by its path.
    const outputClosed = closed.finally(() => {
      closeSync(writeFd);
      rmSync(TMPDIR, { recursive: true, force: true });
    });
    this.exited = finished(this.#output).then(
      () => outputClosed,
      () => outputClosed,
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
    const cancelKill = afterDetaching(this.pid, KILL_AFTER_MS, () => this.#process.kill("SIGKILL"));
    await this.exited;
    clearInterval(again);
    cancelKill();
  }

  async kill(): Promise<void> {
    this.#process.kill("SIGKILL");
    await this.exited;
  }

  #readLines(source: Readable, onLine: (line: string) => void): void {
    const lines = new Splitter("\n");
    source.setEncoding("utf8").on("data", (text: string) => {
      for (const line of lines.add(text)) onLine(line);
      this.#throttle(source, text.length);
    });
    source.on("end", () => onLine(lines.takeUnfinished()));
  }

  #limitMemory(): void {
    const { pid } = this.#process;
    if (!pid || this.#hasExited) return;
    try {
      native.limitData(pid, parseSizeBytes(scriptPolicy().maxMemory) ?? 0);
    } catch (error) {
      this.#listeners.onLogLine(`ERROR: ${messageOf(error)}`);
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
  #throttle(source: Readable, bytes: number): void {
    if (Date.now() >= this.#budget.untilMs)
      this.#budget = { bytes: MAX_BYTES_PER_SECOND, untilMs: Date.now() + 1000 };
    this.#budget.bytes -= bytes;
    if (this.#budget.bytes > 0 || this.#isStopping) return;
    source.pause();
    setTimeout(() => source.resume(), this.#budget.untilMs - Date.now());
  }
}
