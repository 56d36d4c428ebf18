import { Signal } from "../../base/signal.ts";
import { configuredQuotas } from "../../catalogue/quotas.ts";
import type { PlanFor, TracePlan } from "../../catalogue/trace-plan.ts";
import type { Coverage } from "../../crds/node-report.ts";
import { CpuMeter } from "../linux/cpu-meter.ts";
import type { Period } from "../trace/context.ts";
import type { Scope } from "../trace/scope.ts";
import { TraceFiles } from "../trace/trace-files.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import type { EngineContext, RunningTrace } from "./common/engine.ts";
import { NodeServices } from "./common/node-services.ts";

export interface StartOptions {
  /** The services that the trace shares with the node's other traces. Without them it makes its own. */
  node?: NodeServices;
  /** Called once the scope is current, and before any event. */
  onScope?: () => void;
}

/** Only an agent is given quotas, so a local trace has no budget. */
function budgetCores(): number {
  return process.env.QUOTAS
    ? Number.parseInt(configuredQuotas().cpuPerTrace, 10) / 1000
    : Number.POSITIVE_INFINITY;
}

const startGadget = async (plan: PlanFor<"gadget">, context: EngineContext): Promise<RunningTrace> =>
  (await import("./gadget/start.ts")).startGadget(plan, context);

/** An engine's code takes milliseconds to load, so it is loaded only when a plan asks for it. */
async function startEngine(plan: TracePlan, context: EngineContext): Promise<RunningTrace> {
  switch (plan.engine) {
    case "gadget":
      return startGadget(plan, context);
    case "ad-hoc":
      return (await import("./ad-hoc/start.ts")).startAdHoc(plan, context);
    case "bpftrace":
      return (await import("./bpftrace/start.ts")).startScript(plan, context);
    case "bundle":
      return (await import("./bundle/start.ts")).startBundle(plan, context, startGadget);
    case "listing":
      return (await import("./listing/start.ts")).startListing(plan, context);
  }
}

/** A trace that has a process to itself starts quickest without a dispatcher, unless it runs many gadgets. */
function servicesForOne({ engine }: TracePlan, scope: Scope): NodeServices {
  return new NodeServices(scope, engine === "bundle" ? "shared" : "separate");
}

/** Runs one plan for one scope, and writes to one log. It is the only way into the engines. */
export class Tracer {
  /** The coverage may have changed, or the trace has finished. */
  readonly changed = new Signal();
  /** The trace can no longer be trusted, and should be stopped. */
  readonly failed = new Signal<[error: unknown]>();
  readonly meter = new CpuMeter();
  /** The trace has come to an end by itself, as when its script has exited. */
  isFinished = false;
  readonly #resources = new AsyncDisposableStack();
  readonly #files: TraceFiles;
  #running: RunningTrace | undefined;
  /** The coverage is asked for every few seconds and seldom changes, so the last answer is kept. */
  #report: Coverage | undefined;

  private constructor(scope: Scope) {
    this.#files = this.#resources.use(new TraceFiles(scope, this.meter, budgetCores()));
    for (const source of [this.changed, scope.changed])
      this.#resources.defer(source.listen(() => (this.#report = undefined)));
  }

  /** Resolves once the probes are attached to everything selected that is running. */
  static async start(
    plan: TracePlan,
    scope: Scope,
    log: TraceLog,
    { node = servicesForOne(plan, scope), onScope }: StartOptions = {},
  ): Promise<Tracer> {
    const tracer = new Tracer(scope);
    log.gadget = plan.gadget.manifest.name;
    try {
      tracer.#resources.use(await scope.follow?.());
      onScope?.();
      tracer.#running = await startEngine(plan, tracer.#contextFor(scope, log, node));
    } catch (error) {
      await tracer.stop();
      throw error;
    }
    return tracer;
  }

  coverage(): Coverage | undefined {
    return (this.#report ??= this.#running?.coverage.report());
  }

  /** Applies the parts of a changed plan that need no reload. */
  adjust(plan: TracePlan): void {
    this.#running?.adjust(plan);
  }

  setPeriod(period: Period): void {
    this.#running?.setPeriod(period);
  }

  /** Takes the events that are still gathering in the kernel. */
  flush(): void {
    this.#running?.flush();
  }

  /** Detaches, and then delivers or counts every event that is still on its way. */
  stop(): Promise<void> {
    this.#files.stopWaiting();
    return this.#resources.disposeAsync();
  }

  #contextFor(scope: Scope, log: TraceLog, node: NodeServices): EngineContext {
    return {
      scope,
      log,
      node,
      meter: this.meter,
      files: this.#files,
      resources: this.#resources,
      onChange: () => this.changed.emit(),
      onFailure: (error) => this.failed.emit(error),
      onFinish: () => {
        this.isFinished = true;
        this.changed.emit();
      },
    };
  }
}
