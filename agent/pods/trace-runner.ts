import { hasCode, messageOf } from "../../base/error.ts";
import { Serial } from "../../base/serial.ts";
import { log } from "../../base/service.ts";
import { Signal } from "../../base/signal.ts";
import { atTime } from "../../base/timing.ts";
import type { Gadget } from "../../catalogue/catalogue.ts";
import { planClusterTrace } from "../../catalogue/cluster-policy.ts";
import { fixedParams } from "../../catalogue/params.ts";
import type { TraceReport } from "../../crds/node-report.ts";
import { packageReference } from "../../crds/spec.ts";
import { type Problem, worstFirst } from "../../crds/status.ts";
import { currentStatus, deadlineMs, pinnedDigest, type Trace } from "../../crds/trace.ts";
import { keyOf } from "../../kube/reflector.ts";
import { notice } from "../../stream/records.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { Tracer } from "../trace/tracer.ts";
import type { PackageShelf } from "./package-shelf.ts";
import type { PodScope } from "./pod-scope.ts";

const RETRY_MS = 30_000;

type State =
  | { kind: "starting"; wantedPackage?: string }
  | { kind: "stopped" }
  /** A change of `program` needs a reload; selectors, filters and live parameters change in place. */
  | { kind: "running"; tracer: Tracer; program: string }
  | { kind: "failed"; problem: Problem };

/** Keeps one trace on this node in line with its resource. The log outlasts any change of spec. */
export class TraceRunner {
  readonly changed = new Signal();
  readonly log: TraceLog;
  readonly scope: PodScope;
  readonly #packages: PackageShelf;
  readonly #steps = new Serial();
  #state: State = { kind: "starting" };
  #generation = 0;
  /** Of the package with which that generation was last started. */
  #digest: string | undefined;
  #wanted: { trace: Trace; here: boolean } | undefined;
  #cancelWake: (() => void) | undefined;

  constructor(traceLog: TraceLog, scope: PodScope, packages: PackageShelf) {
    this.#packages = packages;
    this.log = traceLog;
    this.scope = scope;
  }

  /** `here` says whether the trace selects this node. */
  update(trace: Trace, here: boolean): void {
    this.#wanted = { trace, here };
    this.#step(() => this.#converge(false));
  }

  async remove(): Promise<void> {
    this.#wanted = undefined;
    await this.#steps.run(() => this.#converge(false));
  }

  report(): TraceReport {
    const state = this.#state;
    const coverage = state.kind === "running" ? state.tracer.coverage() : undefined;
    return {
      generation: this.#generation,
      state: state.kind,
      epoch: this.log.end.epoch,
      events: this.log.events,
      lost: this.log.lost,
      hasRecords: this.log.end.sequence > 0,
      finished: (state.kind === "running" && state.tracer.isFinished) || undefined,
      wantedPackage: state.kind === "starting" ? state.wantedPackage : undefined,
      containers: { selected: 0, traced: 0, waiting: 0, failed: 0 },
      problems: state.kind === "failed" ? worstFirst([state.problem]) : [],
      attachments: [],
      ...coverage,
    };
  }

  #step(step: () => Promise<void>): void {
    void this.#steps.run(async () => {
      await step().catch((error: unknown) => this.#fail(error));
      this.changed.emit();
    });
  }

  #wakeAt(timeMs: number): void {
    this.#cancelWake?.();
    this.#cancelWake = atTime(timeMs, () => this.#step(() => this.#converge(true)));
  }

  async #converge(retry: boolean): Promise<void> {
    const { trace, here } = this.#wanted ?? {};
    const endMs = (trace && deadlineMs(trace)) ?? Number.POSITIVE_INFINITY;
    const generation = trace?.metadata.generation ?? 0;
    if (
      !trace ||
      !here ||
      trace.spec.suspend ||
      Date.now() >= endMs ||
      currentStatus(trace)?.phase === "Completed"
    ) {
      this.#cancelWake?.();
      await this.#enter({ kind: "stopped" });
      this.#generation = generation;
      return;
    }
    await this.#keepRunning(trace, endMs, retry);
  }

  async #keepRunning(trace: Trace, endMs: number, retry: boolean): Promise<void> {
    const { generation } = trace.metadata;
    const digest = pinnedDigest(trace);
    const packaged = digest === undefined ? undefined : this.#packages.get(digest);
    // This also stops a package whose pin the operator has withdrawn.
    if (packageReference(trace.spec) && !packaged)
      return this.#pause({ kind: "starting", wantedPackage: digest });
    const upToDate = generation === this.#generation && digest === this.#digest;
    if (upToDate && this.#state.kind === "failed" && !retry) return;
    this.#wakeAt(endMs);
    this.#digest = digest;
    try {
      if (!upToDate || this.#state.kind !== "running") await this.#run(trace, packaged);
    } finally {
      this.#generation = generation;
    }
    this.#alignIntervals(trace, endMs);
  }

  async #pause(state: State): Promise<void> {
    const wasRunning = this.#state.kind === "running";
    await this.#enter(state);
    const message =
      "the gadget is being reloaded for a changed spec; events during that moment are not recorded";
    if (wasRunning) this.log.appendNotice(notice(this.log.gadget, this.log.origin, "Gap", message));
  }

  /** Every node counts intervals from the same moment, so that their summaries can be merged. */
  #alignIntervals(trace: Trace, endMs: number): void {
    const startTime = currentStatus(trace)?.startTime;
    if (startTime && this.#state.kind === "running")
      this.#state.tracer.setPeriod({ startMs: Date.parse(startTime), endMs });
  }

  async #run(trace: Trace, packaged: Gadget | undefined): Promise<void> {
    const plan = await planClusterTrace(trace, packaged);
    const { gadget, argdist, trace: probes, declarations, bpftrace, args } = trace.spec;
    const program = JSON.stringify([
      gadget,
      this.#digest,
      argdist,
      probes,
      declarations,
      bpftrace,
      args,
      fixedParams(plan.gadget.manifest, plan.params),
      plan.bufferBytes,
    ]);
    if (this.#state.kind === "running" && this.#state.program === program && !this.#state.tracer.isFinished) {
      this.#state.tracer.adjust(plan);
      this.scope.update(trace);
      return;
    }
    if (this.#state.kind !== "failed") await this.#pause({ kind: "starting" });
    this.scope.update(trace);
    const startedEarlier = this.#generation === 0 && currentStatus(trace)?.startTime !== undefined;
    if (startedEarlier && this.scope.workloads().length > 0) {
      const message =
        "the agent here started after the trace did; this node's earlier events are not available";
      this.log.appendNotice(notice(plan.gadget.manifest.name, this.log.origin, "Gap", message));
    }
    const tracer = await Tracer.start(plan, this.scope, this.log);
    tracer.changed.listen(() => this.changed.emit());
    tracer.failed.listen((error) => this.#step(() => Promise.reject(error)));
    await this.#enter({ kind: "running", tracer, program });
    log.info({ trace: keyOf(trace.metadata), gadget: plan.gadget.manifest.name }, "trace attached");
  }

  async #enter(state: State): Promise<void> {
    if (this.#state.kind === "running") {
      await this.#state.tracer
        .stop()
        .catch((error: unknown) => log.error({ err: error }, "cannot stop a trace cleanly"));
    }
    this.#state = state;
  }

  async #fail(error: unknown): Promise<void> {
    const invalid = hasCode(error, "invalid");
    log.warn(
      { trace: keyOf(this.#wanted?.trace.metadata), err: invalid ? undefined : error },
      messageOf(error),
    );
    const reason = invalid ? "InvalidSpec" : "LoadFailed";
    await this.#enter({
      kind: "failed",
      problem: { node: this.log.node, reason, message: messageOf(error) },
    });
    if (!invalid && this.#wanted) this.#wakeAt(Date.now() + RETRY_MS);
  }
}
