// One run of the unwinder's process.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { isSystemError, messageOf } from "../../../base/error.ts";
import { builtFile } from "../../../base/installation.ts";
import { sleep } from "../../../base/timing.ts";
import { native } from "../../linux/native/native.ts";
import { statFields } from "../../linux/process/process-status.ts";
import type { Message, Question, Request } from "./protocol.ts";
import { type UnwoundFrame, type UnwoundStack, unwoundFrame, unwoundStack } from "./unwound-stack.ts";

const MAX_MEMORY_BYTES = 384 * 1024 * 1024;
const MAX_UNSENT_BYTES = 256 * 1024;
const MAX_ERROR_LENGTH = 4096;
const EXIT_WAIT_MS = 1000;
const TICK_MS = 10;

/** The time that the unwinder has to start. Its other deadlines are parts of this one. */
export const PATIENCE_MS = 1000 * (Number(process.env.TRACEGADGET_UNWINDER_START_SECONDS) || 60);

export interface Ending {
  /** Completes the sentence "the unwinder …". */
  why: string;
  /** The process that it was reading at the time. */
  suspect: number | undefined;
  hasStalled: boolean;
  /** There is no point in starting it again. */
  isFinal: boolean;
}

export interface Listener {
  onSample(ticket: number, pid: number, stack: UnwoundStack): void;
  /** `problem` says why part of the process cannot be unwound. */
  onRead(pid: number, problem: string | undefined): void;
  /** Called once, unless `close` comes first. */
  onEnd(ending: Ending): void;
}

export class UnwinderProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #listener: Listener;
  readonly #closed: Promise<void>;
  readonly #waiting = new Map<number, { resolve(): void; reject(error: Error): void; dueAtMs: number }>();
  #frames: UnwoundFrame[] = [];
  #stacks: UnwoundStack[] = [];
  #reading: { pid: number; dueAtMs: number } | undefined;
  #questions = 0;
  #partialLine = "";
  #errors = "";
  #cpuMs = 0;
  #isOver = false;

  constructor(listener: Listener) {
    this.#listener = listener;
    // In a session of its own it is spared the user's Ctrl-C, and so can still deliver the last stacks.
    const child = spawn(builtFile("unwinder"), { env: { GOMAXPROCS: "2" }, detached: true });
    this.#child = child;
    child.stdin.on("error", () => undefined);
    child.stdout.setEncoding("utf8").on("data", (text: string) => this.#take(text));
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      if (this.#errors.length < MAX_ERROR_LENGTH) this.#errors += text;
    });
    child.on("error", (error) => {
      const isMissing = isSystemError(error, "ENOENT");
      this.#end(isMissing ? "is not built; run `make build`" : `cannot be run: ${error.message}`, {
        isFinal: isMissing,
      });
    });
    this.#closed = new Promise((resolve) => child.on("close", () => resolve(this.#end(this.#explainExit()))));
    if (child.pid) this.#confine(child.pid);
  }

  ask(question: Question): Promise<void> {
    if (this.#isOver) return Promise.reject(new Error("has ended"));
    const id = ++this.#questions;
    this.#send({ ...question, id });
    // A long queue is no fault, as long as each process in it is read in time.
    const limitMs = { open: PATIENCE_MS, flush: PATIENCE_MS / 3, settle: Number.POSITIVE_INFINITY }[
      question.op
    ];
    return new Promise((resolve, reject) =>
      this.#waiting.set(id, { resolve, reject, dueAtMs: performance.now() + limitMs }),
    );
  }

  /** This is only a hint, because the kernel asks for every process that it cannot unwind. */
  read(pid: number): void {
    if (this.#child.stdin.writableLength < MAX_UNSENT_BYTES) this.#send({ op: "read", pid });
  }

  /** Ends a process that hangs, as it does on a container's file system that does not answer. */
  checkDeadlines(): void {
    const due = [this.#reading, ...this.#waiting.values()];
    if (due.some((it) => it && it.dueAtMs < performance.now()))
      this.#end("stopped answering", { hasStalled: true });
  }

  /** Gives the CPU time that the process has used since the last call. */
  takeCpuMs(): number {
    const before = this.#cpuMs;
    try {
      const fields = this.#isOver ? [] : statFields(readFileSync(`/proc/${this.#child.pid}/stat`, "latin1"));
      this.#cpuMs = Math.max(before, (Number(fields[11] ?? 0) + Number(fields[12] ?? 0)) * TICK_MS);
    } catch (error) {
      if (!isSystemError(error, "ENOENT", "ESRCH")) throw error;
    }
    return this.#cpuMs - before;
  }

  /** A process that waits on a dead file system cannot be killed, so this does not wait for long. */
  async close(): Promise<void> {
    this.#kill("was stopped");
    const waited = new AbortController();
    await Promise.race([this.#closed, sleep(EXIT_WAIT_MS, waited.signal)]);
    waited.abort();
    this.#child.unref();
  }

  #confine(pid: number): void {
    try {
      native.limitData(pid, MAX_MEMORY_BYTES);
      // If the agent's container runs out of memory, the kernel takes the unwinder first.
      writeFileSync(`/proc/${pid}/oom_score_adj`, "1000");
    } catch (error) {
      if (!isSystemError(error, "ENOENT", "ESRCH", "EACCES", "EPERM"))
        queueMicrotask(() => this.#end(`cannot be confined: ${messageOf(error)}`));
    }
  }

  #send(request: Request): void {
    if (!this.#isOver) this.#child.stdin.write(`${JSON.stringify(request)}\n`);
  }

  #take(text: string): void {
    const lines = (this.#partialLine + text).split("\n");
    this.#partialLine = lines.pop() ?? "";
    try {
      for (const line of lines) if (!this.#isOver) this.#handle(JSON.parse(line) as Message);
    } catch (error) {
      this.#end(`sent something unexpected: ${messageOf(error)}`);
    }
  }

  #handle(message: Message): void {
    switch (message.type) {
      case "sample": {
        const stack = this.#stacks[message.stack - 1];
        if (stack) this.#listener.onSample(message.ticket, message.pid, stack);
        return;
      }
      case "frame":
        this.#frames.push(unwoundFrame(message.frame));
        return;
      case "stack": {
        const frames = (message.frames ?? []).flatMap((number) => this.#frames[number] ?? []);
        this.#stacks.push(unwoundStack(frames, message.failure ?? 0));
        return;
      }
      case "clear":
        [this.#frames, this.#stacks] = [[], []];
        return;
      case "reading":
        this.#reading = { pid: message.pid, dueAtMs: performance.now() + PATIENCE_MS / 3 };
        return;
      case "read":
        this.#reading = undefined;
        this.#listener.onRead(message.pid, message.error);
        return;
      case "answer":
        if (message.error) this.#waiting.get(message.id)?.reject(new Error(`failed: ${message.error}`));
        else this.#waiting.get(message.id)?.resolve();
        this.#waiting.delete(message.id);
    }
  }

  #explainExit(): string {
    if (/out of memory|cannot allocate memory/.test(this.#errors))
      return `passed its limit of ${MAX_MEMORY_BYTES / 1024 / 1024} MiB`;
    const [said] = this.#errors.split("\n");
    const { signalCode, exitCode } = this.#child;
    return said ? `failed: ${said}` : `ended with ${signalCode ?? `exit code ${exitCode}`}`;
  }

  #end(why: string, { isFinal = false, hasStalled = false } = {}): void {
    if (this.#isOver) return;
    this.#kill(why);
    this.#child.unref();
    this.#listener.onEnd({ why, suspect: this.#reading?.pid, hasStalled, isFinal });
  }

  #kill(why: string): void {
    this.#isOver = true;
    this.#child.kill("SIGKILL");
    for (const stream of [this.#child.stdin, this.#child.stdout, this.#child.stderr]) stream.destroy();
    for (const waiting of this.#waiting.values()) waiting.reject(new Error(why));
    this.#waiting.clear();
  }
}
