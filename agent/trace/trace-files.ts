import { Signal } from "../../base/signal.ts";
import { Stall } from "../../base/stall.ts";
import { FileAccess, type SharedByTrace } from "../files/file-access.ts";
import type { MappedFile } from "../files/process-files.ts";
import { findByPath, type ReportedCode } from "../files/reported-code.ts";
import { shareAmongContainers } from "../files/shared-by-trace.ts";
import type { CpuMeter } from "../linux/cpu-meter.ts";
import type { Scope, Workload } from "./scope.ts";

const MAX_ROOTS_TRIED = 3;

/** One trace's access to the files of all its containers. */
export class TraceFiles implements AsyncDisposable {
  /** A problem with some container's files has begun or ended. */
  readonly changed = new Signal();
  /** A container's file system answers again after a stall. */
  readonly recovered = new Signal<[workloadId: number]>();
  readonly #scope: Scope;
  readonly #shared: SharedByTrace;
  readonly #accesses = new Map<number, FileAccess>();
  readonly #stopFollowing: () => void;
  #isClosed = false;

  constructor(scope: Scope, meter: CpuMeter, budgetCores: number) {
    this.#scope = scope;
    this.#shared = shareAmongContainers(meter, budgetCores);
    this.#stopFollowing = scope.changed.listen(() => {
      if (this.#accesses.size > 0) this.#followScope();
    });
  }

  get meter(): CpuMeter {
    return this.#shared.meter;
  }

  get hasStalls(): boolean {
    return this.#accesses.values().some(({ isStalled }) => isStalled);
  }

  of({ id, cgroupPath, origin }: Workload): FileAccess {
    const known = this.#accesses.get(id);
    if (known) return known;
    const access = new FileAccess(`${id} ${cgroupPath ?? this.#scope.onlyPid}`, this.#shared);
    if (origin?.k8s?.namespace) access.setNamespace(origin.k8s.namespace);
    access.changed.listen(() => this.#isClosed || this.changed.emit());
    access.recovered.listen(() => this.recovered.emit(id));
    if (this.#isClosed) access.release();
    else this.#accesses.set(id, access);
    return access;
  }

  /** Finds a file whose process no longer maps it, in the roots of the processes that are left. */
  findByPath(workload: Workload, code: ReportedCode): Promise<MappedFile | undefined> {
    // What is traced outside any pod most often has our own root.
    const own = workload.origin && !workload.origin.k8s ? [process.pid] : [];
    const pids = new Set([code.pid, ...workload.processes().slice(0, MAX_ROOTS_TRIED), ...own]);
    return findByPath(code, [...pids], this.of(workload));
  }

  problemOf(workloadId: number): FileAccess["problem"] {
    return this.#accesses.get(workloadId)?.problem;
  }

  /** Gives false if some open file does not answer, which then becomes its container's problem. */
  async checkOpenFiles(): Promise<boolean> {
    const checks = await Promise.allSettled(this.#shared.openFiles.values().map((file) => file.touch([0])));
    return !checks.some((check) => check.status === "rejected" && check.reason instanceof Stall);
  }

  /** From now on, a request that would have to wait for the CPU budget fails instead, so that a stop is quick. */
  stopWaiting(): void {
    this.#shared.budget.stopWaiting();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#isClosed = true;
    this.#stopFollowing();
    this.stopWaiting();
    await Promise.all(this.#shared.closings);
    for (const access of this.#accesses.values()) access.release();
  }

  #followScope(): void {
    const origins = new Map(this.#scope.workloads().map(({ id, origin }) => [id, origin]));
    for (const [id, access] of this.#accesses) {
      const namespace = origins.get(id)?.k8s?.namespace;
      if (namespace) access.setNamespace(namespace);
      if (!origins.has(id) && this.#accesses.delete(id)) access.release();
    }
  }
}
