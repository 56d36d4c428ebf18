// One trace's way to one container's files. Each request has a deadline, and is charged to the trace.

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

/** Keeps a problem from coming and going with each request. */
const THROTTLED_LINGER_MS = 3000;
const MAX_PATH_BYTES = 4096;

export const STALLED = "FileSystemStalled";
const THROTTLED = {
  reason: "FilesThrottled",
  message:
    "reading its files waits for the trace's CPU budget, so probes and names may come late; " +
    "narrow the selection (the chart's quotas.cpuPerTrace)",
} as const;

/** What a trace's containers have in common. */
export interface SharedByTrace {
  meter: CpuMeter;
  budget: FileBudget;
  turns: ParsingTurns;
  openFiles: Set<{ touch(offsets: number[]): Promise<void> }>;
  closings: Set<Promise<void>>;
}

/** Like one of Node's own. */
function systemError(errno: number, { purpose }: Request): Error {
  const error = new Error(`cannot ${purpose}: ${getSystemErrorMessage(-errno)}`);
  return Object.assign(error, { errno, code: getSystemErrorName(-errno) });
}

export class FileAccess {
  /** `problem` has changed. */
  readonly changed = new Signal();
  /** What was refused with a `Stall` may now be tried again. */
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

  /** Whose share of the helpers it uses. */
  setNamespace(namespace: string): void {
    this.#namespace = namespace;
    this.#lane?.setNamespace(namespace);
  }

  /** Throws a system error, or one of the code "unavailable" if the request is worth making again later. */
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

  /** Makes a stall of this work the container's problem, for as long as that lasts. */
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

  /** The container has gone, or the trace has. Files that are still open can be read and closed. */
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
