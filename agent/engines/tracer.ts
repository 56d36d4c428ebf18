import { Signal } from "../../base/signal.ts";
import { sleep } from "../../base/timing.ts";
import { configuredQuotas } from "../../catalogue/quotas.ts";
import type { ScriptPlan } from "../../catalogue/script-plan.ts";
import type { TracePlan } from "../../catalogue/trace-plan.ts";
import type { Coverage } from "../../crds/node-report.ts";
import type { Surroundings } from "../abi/counters.ts";
import { EventSource } from "../abi/event-source.ts";
import { MAPS } from "../abi/names.ts";
import { SelectionMap } from "../abi/selection-map.ts";
import { TargetFinder } from "../attach/uprobes/target-finder.ts";
import { BpfObject } from "../linux/bpf/object.ts";
import { describeOwnProcess } from "../linux/bpf/own-process.ts";
import { SelfInspector } from "../linux/bpf/self-inspector.ts";
import { CpuMeter } from "../linux/cpu-meter.ts";
import type { ContainerNotice } from "../trace/container-notices.ts";
import { CoverageKeeper } from "../trace/coverage.ts";
import { EventRouter } from "../trace/event-router.ts";
import type { Period, Program } from "../trace/program.ts";
import type { Scope } from "../trace/scope.ts";
import { TraceFiles } from "../trace/trace-files.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { configureSelection, prepareGadget, sizeBuffers } from "./gadget/start.ts";

/** How long a stopping trace waits for the names of containers that have only just started. */
const NAMING_GRACE_MS = 3000;
const LOSS_CHECK_INTERVAL_MS = 1000;

/** Only an agent is given quotas. */
function budgetCores(): number {
  return process.env.QUOTAS
    ? Number.parseInt(configuredQuotas().cpuPerTrace, 10) / 1000
    : Number.POSITIVE_INFINITY;
}

/** One gadget, set of specifiers or script, loaded and attached for one scope, writing to one log. */
export class Tracer {
  /** Coverage has changed. */
  readonly changed = new Signal();
  /** The trace can no longer be trusted, and should be stopped. */
  readonly failed = new Signal<[error: unknown]>();
  readonly meter = new CpuMeter();
  /** Its script has exited, which `changed` announces. */
  isFinished = false;
  /** Undone last to first. */
  readonly #resources = new AsyncDisposableStack();
  readonly #scope: Scope;
  readonly #log: TraceLog;
  readonly #files: TraceFiles;
  #program: Program | undefined;
  #source: EventSource | undefined;
  #router: EventRouter | undefined;
  #coverage: CoverageKeeper | undefined;
  /** It is asked for every few seconds, and seldom changes. */
  #report: Coverage | undefined;

  private constructor(scope: Scope, log: TraceLog) {
    this.#scope = scope;
    this.#log = log;
    this.#files = this.#resources.use(new TraceFiles(scope, this.meter, budgetCores()));
    this.#files.changed.listen(() => {
      this.#coverage?.announce();
      this.changed.emit();
    });
    for (const source of [this.changed, scope.changed])
      this.#resources.defer(source.listen(() => (this.#report = undefined)));
  }

  /** Resolves once the probes are attached to all that is running. `onScope` is called before any event, when the scope is current. */
  static async start(plan: TracePlan, scope: Scope, log: TraceLog, onScope?: () => void): Promise<Tracer> {
    const tracer = new Tracer(scope, log);
    log.gadget = plan.gadget.manifest.name;
    tracer.#resources.use(await scope.follow?.());
    onScope?.();
    await tracer.#begin(plan).catch(async (error: unknown) => {
      await tracer.stop();
      throw error;
    });
    return tracer;
  }

  coverage(): Coverage | undefined {
    return (this.#report ??= this.#coverage?.report());
  }

  /** Applies what can change without a reload. */
  adjust({ filter, params }: TracePlan): void {
    this.#router?.setFilter(filter);
    this.#program?.setKernelFilter?.(filter);
    this.#program?.setLiveParams?.(params);
  }

  setPeriod(period: Period): void {
    this.#program?.aggregates?.setPeriod(period);
  }

  /** Takes the events that are still gathering in the kernel. */
  flush(): void {
    this.#source?.flush();
  }

  /** Detaches, then delivers or counts every event that is still on its way. */
  stop(): Promise<void> {
    this.#files.stopWaiting();
    return this.#resources.disposeAsync();
  }

  get #surroundings(): Surroundings {
    return {
      scope: this.#scope,
      log: this.#log,
      meter: this.meter,
      files: this.#files,
      onFailure: (error) => this.failed.emit(error),
    };
  }

  /** Adds each container's problem with its files to what the program has to say. */
  #coverageOf(
    program: Pick<Program, "targets" | "hooks" | "containerHooks">,
    finder?: TargetFinder,
  ): CoverageKeeper {
    const { changed = new Signal() } = program.containerHooks ?? {};
    const noticesOn = (id: number): ContainerNotice[] | undefined => {
      const notices = program.containerHooks ? program.containerHooks.noticesOn(id) : [];
      const problem = this.#files.problemOf(id);
      return problem ? [...(notices ?? []), problem] : notices;
    };
    return new CoverageKeeper(
      this.#scope,
      this.#log,
      { ...program, containerHooks: { changed, noticesOn } },
      finder,
    );
  }

  #begin(plan: TracePlan): Promise<void> {
    if (plan.engine === "bpftrace") return this.#runScript(plan);
    return plan.engine === "listing" ? this.#list(plan) : this.#load(plan);
  }

  async #runScript(plan: TracePlan & { script: ScriptPlan }): Promise<void> {
    const [resources, log] = [this.#resources, this.#log];
    const { ScriptTracer } = await import("./bpftrace/script-tracer.ts");
    const engine = await (await import("./bpftrace/child.ts")).findBpftrace();
    const inspector = resources.adopt(await SelfInspector.load(), (it) => it.close());
    const script = new ScriptTracer(plan, this.#surroundings, engine, inspector);
    const coverage = this.#coverageOf({ targets: [], containerHooks: script });
    this.#coverage = coverage;
    this.#router = script.router;
    script.router.setFilter(plan.filter);
    script.failed.listen((error) => this.failed.emit(error));
    script.finished.listen(() => {
      this.isFinished = true;
      this.changed.emit();
    });
    script.changed.listen(() => {
      coverage.announce();
      this.changed.emit();
    });
    resources.defer(() => log.standing.clear());
    const { startWatched } = await import("./bpftrace/stall-watch.ts");
    await startWatched(
      (own) => script.start(own),
      this.#files,
      resources,
      (error) => this.failed.emit(error),
    );
  }

  /** A listing attaches nothing. It is a trace so that it has a trace's selection, rights and stream. */
  async #list(plan: TracePlan): Promise<void> {
    await (await import("./listing/list-scope.ts")).listScope(plan, this.#scope, this.#log, this.#files);
    this.#coverage = this.#coverageOf({ targets: [] });
  }

  async #load(plan: TracePlan): Promise<void> {
    const { manifest } = plan.gadget;
    const resources = this.#resources;
    const own = await describeOwnProcess(this.#scope.isOwnCommand);
    const object = resources.adopt(new BpfObject(manifest.name, plan.gadget.readObject()), (it) =>
      it.close(),
    );
    const program =
      plan.engine === "ad-hoc"
        ? (await import("./ad-hoc/start.ts")).prepareAdHoc(object, plan, plan.adHoc, this.#surroundings)
        : prepareGadget(object, plan, this.#surroundings);
    this.#program = resources.adopt(program, (it) => it.close?.());
    sizeBuffers(object, plan.bufferBytes);
    configureSelection(object, this.#scope, own);
    const needsFinder = program.targets.length > 0 || program.observe !== undefined;
    // Side by side, as each load spends most of its time on the kernel's types.
    const inspecting = needsFinder ? SelfInspector.load() : undefined;
    resources.defer(() =>
      inspecting?.then(
        (it) => it.close(),
        () => undefined,
      ),
    );
    const [inspector] = await Promise.all([inspecting, object.load()]);
    this.meter.programFds = () => object.programFds();

    const router = new EventRouter(program.schema, this.#scope, this.#log, this.meter);
    this.#router = router;
    router.setFilter(plan.filter);
    program.setKernelFilter?.(plan.filter);
    await this.#attach(
      object,
      program,
      router,
      inspector &&
        new TargetFinder(program, { scope: this.#scope, files: this.#files }, object, own, inspector),
      plan.bufferBytes,
    );
  }

  async #attach(
    object: BpfObject,
    program: Program,
    router: EventRouter,
    finder: TargetFinder | undefined,
    ringBytes: number,
  ): Promise<void> {
    const [resources, scope] = [this.#resources, this.#scope];
    const selection = new SelectionMap(object.mapFd(MAPS.selection));
    const coverage = this.#coverageOf(program, finder);
    this.#coverage = coverage;
    const source = new EventSource(object, { ...program, ringBytes }, scope, router, (error) =>
      this.failed.emit(error),
    );
    this.#source = source;
    const lossCheck = setInterval(() => source.checkLosses(), LOSS_CHECK_INTERVAL_MS);
    const announce = (): void => {
      coverage.announce();
      this.changed.emit();
    };
    let stopping = false;
    const stopFollowing = scope.changed.listen(() => {
      try {
        if (!stopping) selection.update(scope.verdicts());
        finder?.followScope();
        announce();
        router.release();
      } catch (error) {
        this.failed.emit(error);
      }
    });
    resources.defer(async () => {
      clearInterval(lossCheck);
      await source.close();
      await program.aggregates?.takeRest();
      const isHolding = (): boolean => router.isHolding || program.aggregates?.isHolding === true;
      for (let waitedMs = 0; isHolding() && waitedMs < NAMING_GRACE_MS; waitedMs += 50) await sleep(50);
      stopFollowing();
      router.release(true);
      program.aggregates?.sendRest();
      this.#log.standing.clear();
    });

    selection.update(scope.verdicts());
    program.containerHooks?.changed.listen(announce);
    resources.adopt(await program.attachHooks(resources, (batch) => router.route(batch)), (links) =>
      object.detach(links),
    );
    if (finder) {
      object.onCost = (ms) => this.meter.spendOnFiles(ms);
      resources.defer(() => finder.stop());
      finder.changed.listen(announce);
      finder.failed.listen((error) => this.failed.emit(error));
      await finder.start();
    }
    // Detaching is slow, and emptying the selection stops the events at once.
    resources.defer(() => {
      stopping = true;
      selection.update(new Map([...scope.verdicts().keys()].map((cgroupId) => [cgroupId, false])));
    });
    resources.defer(() => program.aggregates?.stop());
    announce();
  }
}
