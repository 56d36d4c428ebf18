import { Signal } from "../../base/signal.ts";
import { sleep } from "../../base/timing.ts";
import type { Filter } from "../../catalogue/filter.ts";
import type { TracePlan } from "../../catalogue/trace-plan.ts";
import type { Coverage } from "../../crds/node-report.ts";
import { BpfObject } from "../bpf/object.ts";
import { RingReader } from "../bpf/ring-reader.ts";
import { SelfInspector } from "../bpf/self-inspector.ts";
import { configureSelection, prepareGadget, SELECTION_MAP } from "../gadget/abi.ts";
import { SelectionMap } from "../gadget/selection-map.ts";
import { TargetFinder } from "../uprobes/target-finder.ts";
import { CoverageKeeper } from "./coverage.ts";
import { EventRouter } from "./event-router.ts";
import type { Scope } from "./scope.ts";
import type { TraceLog } from "./trace-log.ts";

const GATHER_MS = 5;
/** How long a stopping trace waits for the names of containers that have only just started. */
const NAMING_GRACE_MS = 3000;

/** One gadget, loaded and attached for one scope, writing to one log. */
export class Tracer {
  /** Coverage has changed. */
  readonly changed = new Signal();
  /** The trace can no longer be trusted, and should be stopped. */
  readonly failed = new Signal<[error: unknown]>();
  /** Undone last to first. */
  readonly #resources = new AsyncDisposableStack();
  #router: EventRouter | undefined;
  #coverage: CoverageKeeper | undefined;

  /** Resolves once the probes are attached to all that is running. */
  static async start(plan: TracePlan, scope: Scope, log: TraceLog): Promise<Tracer> {
    const tracer = new Tracer();
    await tracer.#start(plan, scope, log).catch(async (error: unknown) => {
      await tracer.stop();
      throw error;
    });
    return tracer;
  }

  coverage(): Coverage | undefined {
    return this.#coverage?.report();
  }

  setFilter(filter: Filter | undefined): void {
    this.#router?.setFilter(filter);
  }

  /** Detaches, then delivers or counts every event that is still on its way. */
  stop(): Promise<void> {
    return this.#resources.disposeAsync();
  }

  async #start(plan: TracePlan, scope: Scope, log: TraceLog): Promise<void> {
    const resources = this.#resources;
    const { manifest, objectPath } = plan.gadget;
    log.gadget = manifest.name;
    const inspector = resources.adopt(await SelfInspector.load(), (it) => it.close());
    const object = resources.adopt(await BpfObject.open(manifest.name, objectPath), (it) => it.close());
    const { schema, hookPrograms } = prepareGadget(object, plan);
    configureSelection(object, scope, inspector);
    await object.load();

    const router = new EventRouter(schema, scope, log);
    const selection = new SelectionMap(object.mapFd(SELECTION_MAP));
    const finder =
      plan.targets.length > 0 ? new TargetFinder(plan.targets, scope, object, inspector) : undefined;
    const coverage = new CoverageKeeper(scope, log, plan.targets, finder);
    this.#router = router;
    this.#coverage = coverage;
    router.setFilter(plan.filter);

    const reader = new RingReader(object, {
      gatherMs: GATHER_MS,
      onBatch: (batch) => {
        scope.refresh();
        router.route(batch);
      },
      onLost: (count) => router.countLost(count, "kernel"),
    });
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
      reader.flush();
      reader.close();
      for (let waitedMs = 0; router.isHolding && waitedMs < NAMING_GRACE_MS; waitedMs += 50) await sleep(50);
      stopFollowing();
      router.release(true);
      log.standing.clear();
    });

    selection.update(scope.verdicts());
    resources.adopt(await object.attach(hookPrograms), (links) => object.detach(links));
    if (finder) {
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
    announce();
  }
}
