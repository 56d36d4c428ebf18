import { constants } from "node:os";
import { getSystemErrorMessage, getSystemErrorName } from "node:util";
import { TraceError } from "../../base/error.ts";
import type { ProblemReason } from "../../base/reasons.ts";
import { Signal } from "../../base/signal.ts";
import { Stall } from "../../base/stall.ts";
import type { CpuMeter } from "../linux/cpu-meter.ts";
import type { FileBudget } from "./file-budget.ts";
import type { Reply, Request } from "./helper.ts";
import { Lane } from "./lane.ts";
import type { ParsingTurns } from "./parsing-turns.ts";

/** How long the throttling problem stays in status, so that it does not come and go with each request. */
const THROTTLED_LINGER_MS = 3000;
const MAX_PATH_BYTES = 4096;

export const STALLED = "FileSystemStalled";
const THROTTLED = {
  reason: "FilesThrottled",
  message:
    "reading its files waits for the trace's CPU budget, so probes and names may come late; " +
    "narrow the selection (the chart's quotas.cpuPerTrace)",
} as const;

/** The state that all of one trace's `FileAccess` objects share. */
export interface SharedByTrace {
  meter: CpuMeter;
  budget: FileBudget;
  turns: ParsingTurns;
  openFiles: Set<{ touch(offsets: number[]): Promise<void> }>;
  closings: Set<Promise<void>>;
}

/** Builds an error with `errno` and `code`, like those from Node's own file calls. */
function systemError(errno: number, { purpose }: Request): Error {
  const error = new Error(`cannot ${purpose}: ${getSystemErrorMessage(-errno)}`);
  return Object.assign(error, { errno, code: getSystemErrorName(-errno) });
}

/**
 * One trace's access to one container's files. Each request has a deadline, and its CPU time is charged to
 * the trace.
 */
export class FileAccess {
  /** Emitted when `problem` has changed. */
  readonly changed = new Signal();
  /** Emitted when a stall is over, so that requests which failed with a `Stall` can be tried again. */
  readonly recovered = new Signal();
  readonly shared: SharedByTrace;
  readonly #key: string;
  #namespace = "";
  #lane: Lane | undefined;
  #stall: Stall | undefined;
  #throttled: NodeJS.Timeout | undefined;

  constructor(containerKey: string, shared: SharedByTrace) {
    this.shared = shared;
    this.#key = containerKey;
    this.#lane = this.#join();
  }

  get problem(): { reason: ProblemReason; message: string } | undefined {
    if (this.#stall) return { reason: STALLED, message: this.#stall.message };
    return this.#throttled && THROTTLED;
  }

  get isStalled(): boolean {
    return this.#stall !== undefined;
  }

  /** Sets the Kubernetes namespace whose share of the helpers this container uses. */
  setNamespace(namespace: string): void {
    this.#namespace = namespace;
    this.#lane?.setNamespace(namespace);
  }

  /**
   * Makes a request. Throws a system error, or a `TraceError` with the code "unavailable" if a later try may
   * succeed.
   */
  async call(request: Request): Promise<Reply> {
    if (Buffer.byteLength(request.path ?? "") >= MAX_PATH_BYTES)
      throw systemError(constants.errno.ENAMETOOLONG, request);
    if (this.shared.budget.isSpent) await this.#earn();
    const lane = this.#join();
    const reply = await this.noting(lane.call(request)).finally(() => lane.leave());
    this.shared.meter.spendOnFiles(reply.cpuMs);
    if (reply.errno !== 0) throw systemError(reply.errno, request);
    return reply;
  }

  /**
   * Awaits some work. If it fails with a `Stall`, that is reported as the container's problem until the stall
   * is over.
   */
  async noting<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      if (error instanceof Stall && error !== this.#stall) this.#note(error);
      throw error;
    }
  }

  closeDescriptor(fd: number): Promise<void> {
    const lane = this.#join();
    const closing = lane.close(fd).then(() => {
      lane.leave();
      this.shared.closings.delete(closing);
    });
    this.shared.closings.add(closing);
    return closing;
  }

  /**
   * Call this when the container or the trace has gone. Files that are still open can still be read and
   * closed.
   */
  release(): void {
    clearTimeout(this.#throttled);
    this.#lane?.leave();
    this.#lane = undefined;
  }

  #join(): Lane {
    const lane = Lane.join(this.#key);
    if (this.#namespace) lane.setNamespace(this.#namespace);
    return lane;
  }

  async #earn(): Promise<void> {
    if (!this.#throttled) {
      this.#throttled = setTimeout(() => {
        if (this.shared.budget.isSpent) return void this.#throttled?.refresh();
        this.#throttled = undefined;
        this.changed.emit();
      }, THROTTLED_LINGER_MS).unref();
      this.changed.emit();
    }
    if (!(await this.shared.budget.earn()))
      throw new TraceError("unavailable", "the trace has stopped, with no CPU budget left to read files");
    this.#throttled?.refresh();
  }

  #note(stall: Stall): void {
    this.#stall = stall;
    this.changed.emit();
    void stall.over.then(() => {
      if (this.#stall !== stall) return;
      this.#stall = undefined;
      this.recovered.emit();
      this.changed.emit();
    });
  }
}
