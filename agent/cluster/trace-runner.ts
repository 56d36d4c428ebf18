import { isDeepStrictEqual } from "node:util";
import { hasCode, messageOf } from "../../base/error.ts";
import { Serial } from "../../base/serial.ts";
import { log } from "../../base/service.ts";
import { Signal } from "../../base/signal.ts";
import { atTime } from "../../base/timing.ts";
import type { Gadget } from "../../catalogue/catalogue.ts";
import { planClusterTrace } from "../../catalogue/cluster-policy.ts";
import type { Manifest } from "../../catalogue/manifest.ts";
import { fixedParams } from "../../catalogue/params.ts";
import type { TraceReport } from "../../crds/node-report.ts";
import { packageReference } from "../../crds/spec.ts";
import { missingNodes, type Problem, worstFirst } from "../../crds/status.ts";
import { currentStatus, deadlineMs, isActive, pinnedDigest, type Trace } from "../../crds/trace.ts";
import { keyOf } from "../../kube/reflector.ts";
import { notice, type Origin } from "../../stream/records.ts";
import type { NodeServices } from "../engines/common/node-services.ts";
import { Tracer } from "../engines/tracer.ts";
import type { TraceExports } from "../export/trace-exports.ts";
import type { CpuMeter } from "../linux/cpu-meter.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import type { Admission } from "./admission.ts";
import { CpuAccount } from "./cpu-budget.ts";
import type { PackageShelf } from "./package-shelf.ts";
import type { PodScope } from "./pod-scope.ts";
import { type Strikes, strikeName } from "./strikes.ts";
import { type Owner, workFor } from "./work-mark.ts";

const RETRY_MS = 30_000;
const CLOCK_SLACK_MS = 1000;
const RELOADING =
  "the gadget is being reloaded for a changed spec; events during that moment are not recorded";

type State =
  | { kind: "starting"; wantedPackage?: string }
  | { kind: "stopped" | "standby" }
  /** A change of `program` needs a reload; selectors, filters and live parameters change in place. */
  | { kind: "running"; tracer: Tracer; program: string }
  /**
   * A "refused" trace is over the node's quota or has been set aside. A "throttled" trace waits for its pause
   * to end, and a "failed" one for a retry or a new spec.
   */
  | { kind: "failed" | "refused" | "throttled"; problem: Problem };

/**
 * The state that is reported for each of ours. The operator needs to know only whether the node is doing its
 * part.
 */
const REPORTED_STATES: Record<State["kind"], TraceReport["state"]> = {
  starting: "starting",
  stopped: "stopped",
  running: "running",
  standby: "running",
  throttled: "running",
  failed: "failed",
  refused: "failed",
};

export interface RunnerSetup {
  services: NodeServices;
  packages: PackageShelf;
  strikes: Strikes;
  budgetCores: number;
  podExists: (origin: Origin) => boolean;
}

/**
 * Starts, reloads, pauses and stops one trace on this node to match its resource. The trace's log survives
 * all of that.
 */
export class TraceRunner {
  readonly changed = new Signal();
  readonly log: TraceLog;
  readonly scope: PodScope;
  /** The trace's exporters. They are created when the spec first has an output. */
  exports: TraceExports | undefined;
  spentMs = 0;
  readonly #node: RunnerSetup;
  readonly #account: CpuAccount;
  readonly #steps = new Serial();
  readonly #owner: Owner = { name: "" };
  #state: State = { kind: "starting" };
  #generation = 0;
  /** The digest of the package with which `#generation` was last started. */
  #digest: string | undefined;
  #wanted: { trace: Trace; admission: Admission } | undefined;
  #throttledUntilMs = 0;
  /**
   * When tracing began on this node. It is cleared once the trace's start time shows whether that was late.
   */
  #joinedAtMs: number | undefined;
  #cancelWake: (() => void) | undefined;

  constructor(traceLog: TraceLog, scope: PodScope, node: RunnerSetup) {
    this.log = traceLog;
    this.scope = scope;
    this.#node = node;
    this.#account = new CpuAccount(node.budgetCores);
  }

  get trace(): Trace | undefined {
    return this.#wanted?.trace;
  }

  get admission(): Admission | undefined {
    return this.#wanted?.admission;
  }

  get meter(): CpuMeter | undefined {
    return this.#state.kind === "running" ? this.#state.tracer.meter : undefined;
  }

  update(trace: Trace, admission: Admission, evenUnchanged: boolean): void {
    if (
      !evenUnchanged &&
      this.#wanted?.trace === trace &&
      isDeepStrictEqual(this.#wanted.admission, admission)
    )
      return;
    this.#wanted = { trace, admission };
    this.#owner.name = strikeName(trace);
    // This is not queued as a step, because a step would wait for the load and so put the gap's notice after
    // the first events.
    this.#stateLateStart("start learnt afterwards");
    this.#step(() => this.#converge(false));
  }

  /**
   * Reads the events that are waiting in the kernel. Call this before a replay, and before the selection
   * changes, so that earlier events are not judged by the new selection.
   */
  flush(): void {
    const state = this.#state;
    if (state.kind === "running") workFor(this.#owner, () => state.tracer.flush());
  }

  async remove(): Promise<void> {
    const name = keyOf(this.#wanted?.trace.metadata);
    this.#wanted = undefined;
    await workFor(this.#owner, () => this.#steps.run(() => this.#converge(false)));
    this.exports?.stop();
    log.info({ trace: name }, "trace removed");
  }

  charge(spentMs: number, elapsedMs: number): void {
    this.spentMs += spentMs;
    const overrun = this.#account.charge(spentMs, elapsedMs);
    if (!overrun) return;
    const millicores = (cores: number): string => `${Math.round(cores * 1000)}m`;
    const message =
      `it used ${millicores(overrun.cores)} of CPU, over its budget of ${millicores(this.#node.budgetCores)}, and is detached for ` +
      `${Math.ceil(overrun.pauseMs / 1000)}s; narrow the selection or probe something rarer (the chart's quotas.cpuPerTrace)`;
    this.#throttledUntilMs = Date.now() + overrun.pauseMs;
    this.#step(async () => {
      if (this.#state.kind !== "running") return;
      await this.#pause(
        { kind: "throttled", problem: { node: this.log.node, reason: "Throttled", message } },
        message,
      );
      await this.#converge(false);
    });
  }

  report(): TraceReport {
    const state = this.#state;
    const selected =
      state.kind === "throttled"
        ? this.scope.workloads().filter(({ alive, origin }) => alive && origin?.k8s).length
        : 0;
    const coverage = state.kind === "running" ? state.tracer.coverage() : undefined;
    const problems = "problem" in state ? [state.problem] : (coverage?.problems ?? []);
    return {
      generation: this.#generation,
      state: REPORTED_STATES[state.kind],
      epoch: this.log.end.epoch,
      events: this.log.events,
      lost: this.log.lost,
      hasRecords: this.log.end.sequence > 0,
      finished: (state.kind === "running" && state.tracer.isFinished) || undefined,
      wantedPackage: state.kind === "starting" ? state.wantedPackage : undefined,
      containers: { selected, traced: 0, waiting: selected, failed: 0 },
      attachments: [],
      ...coverage,
      problems: worstFirst([...problems, ...(this.exports?.problems() ?? [])]),
    };
  }

  #step(step: () => Promise<void>): void {
    const run = async (): Promise<void> => {
      await step().catch((error: unknown) => this.#fail(error));
      this.changed.emit();
    };
    void workFor(this.#owner, () => this.#steps.run(run));
  }

  #wakeAt(timeMs: number): void {
    this.#cancelWake?.();
    this.#cancelWake = atTime(timeMs, () => this.#step(() => this.#converge(true)));
  }

  async #converge(retry: boolean): Promise<void> {
    const { trace, admission = "off" } = this.#wanted ?? {};
    if (trace && isActive(trace) && admission === "load") {
      const endMs = deadlineMs(trace) ?? Number.POSITIVE_INFINITY;
      const isPaused = this.#state.kind === "throttled" && Date.now() < this.#throttledUntilMs;
      if (!isPaused) return this.#keepRunning(trace, endMs, retry);
      this.#wakeAt(Math.min(this.#throttledUntilMs, endMs));
    } else {
      this.#cancelWake?.();
      if (typeof admission === "object")
        await this.#pause(
          { kind: "refused", problem: { node: this.log.node, ...admission } },
          admission.message,
        );
      else await this.#enter({ kind: admission === "standby" ? admission : "stopped" });
    }
    this.#generation = trace?.metadata.generation ?? 0;
  }

  async #keepRunning(trace: Trace, endMs: number, retry: boolean): Promise<void> {
    const { generation } = trace.metadata;
    const digest = pinnedDigest(trace);
    const packaged = digest === undefined ? undefined : this.#node.packages.get(digest);
    // This also stops a package whose pin the operator has withdrawn.
    if (packageReference(trace.spec) && !packaged)
      return this.#pause({ kind: "starting", wantedPackage: digest }, RELOADING);
    const upToDate = generation === this.#generation && digest === this.#digest;
    if (upToDate && this.#state.kind === "failed" && !retry) return;
    this.#wakeAt(endMs);
    this.#digest = digest;
    try {
      if (!upToDate || this.#state.kind !== "running")
        await this.#node.strikes.load(trace, () => this.#run(trace, packaged));
    } finally {
      this.#generation = generation;
    }
    // Every node counts intervals from the same moment, so that their summaries can be merged.
    const startTime = currentStatus(trace)?.startTime;
    if (startTime && this.#state.kind === "running")
      this.#state.tracer.setPeriod({ startMs: Date.parse(startTime), endMs });
  }

  /**
   * Logs a gap if this node began tracing after the trace started. The start time may arrive only later,
   * because a watch that was disconnected can first show the trace as it was before it started.
   */
  #stateLateStart(when: "start known already" | "start learnt afterwards"): void {
    const { startTime, problems = [] } = (this.#wanted && currentStatus(this.#wanted.trace)) ?? {};
    if (!startTime || this.#joinedAtMs === undefined) return;
    // Comparing clocks cannot tell a small delay from skew, but status lists the nodes that the trace started
    // without.
    const wasMissed = missingNodes(problems).some(({ node }) => node === this.log.node);
    if (
      when === "start known already" ||
      wasMissed ||
      this.#joinedAtMs > Date.parse(startTime) + CLOCK_SLACK_MS
    )
      this.#stateGap("this node started tracing after the trace did; its earlier events are not available");
    this.#joinedAtMs = undefined;
  }

  /**
   * Logs a gap, unless nothing is selected on this node, which then has no reason to appear in the stream.
   */
  #stateGap(message: string): void {
    if (this.scope.workloads().length > 0)
      this.log.appendNotice(notice(this.log.gadget, this.log.origin, "Gap", message));
  }

  async #pause(state: State, explanation: string): Promise<void> {
    const wasRunning = this.#state.kind === "running";
    await this.#enter(state);
    if (wasRunning) this.#stateGap(explanation);
  }

  async #run(trace: Trace, packaged: Gadget | undefined): Promise<void> {
    const plan = await planClusterTrace(trace, packaged);
    const { manifest } = plan.gadget;
    await this.#export(trace, manifest);
    const { gadget, argdist, trace: probes, declarations, bpftrace, args } = trace.spec;
    const program = JSON.stringify([
      gadget,
      this.#digest,
      argdist,
      probes,
      declarations,
      bpftrace,
      args,
      fixedParams(manifest, plan.params),
      plan.bufferBytes,
      plan.unsafe,
      plan.probePlacement,
    ]);
    this.flush();
    if (this.#state.kind === "running" && this.#state.program === program && !this.#state.tracer.isFinished) {
      this.#state.tracer.adjust(plan);
      this.scope.update(trace);
      return;
    }
    const wasLeftOut = this.#generation === 0 || ["standby", "refused", "stopped"].includes(this.#state.kind);
    if (this.#state.kind === "running") await this.#pause({ kind: "starting" }, RELOADING);
    this.scope.update(trace);
    const tracer = await Tracer.start(plan, this.scope, this.log, {
      node: this.#node.services,
      onScope: () => {
        this.#joinedAtMs = wasLeftOut ? Date.now() : undefined;
        this.#stateLateStart("start known already");
      },
    });
    tracer.changed.listen(() => this.changed.emit());
    tracer.failed.listen((error) => this.#step(() => Promise.reject(error)));
    await this.#enter({ kind: "running", tracer, program });
    log.info({ trace: keyOf(trace.metadata), gadget: manifest.name }, "trace attached");
  }

  async #export(trace: Trace, manifest: Manifest): Promise<void> {
    if (trace.spec.output) {
      this.exports ??= new (await import("../export/trace-exports.ts")).TraceExports({
        log: this.log,
        podExists: this.#node.podExists,
        spend: (work) => (this.meter ? this.meter.spend(work) : work()),
      });
    }
    this.exports?.update(trace, manifest);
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
    const problem: Problem = {
      node: this.log.node,
      reason: invalid ? "InvalidSpec" : "LoadFailed",
      message: messageOf(error),
    };
    await this.#pause({ kind: "failed", problem }, `tracing stopped here: ${problem.message}`);
    if (!invalid && this.#wanted) this.#wakeAt(Date.now() + RETRY_MS);
  }
}
