import { IDLE_BEAT_MS, onBeat, sleep } from "../../../base/timing.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import type { EventSchema } from "../../../stream/schema.ts";
import type { Counters } from "../../abi/counters.ts";
import { EventSource, type RecordHooks } from "../../abi/event-source.ts";
import { listenWhileRunning, type Period, type TraceContext } from "../../trace/context.ts";
import { EventRouter } from "../../trace/event-router.ts";
import type { LoadedObject } from "./load-object.ts";

/** How long a stopping trace waits for the names of containers that have only just started. */
const NAMING_GRACE_MS = 3000;

/** What a loaded object produces. */
export interface ObjectOutput extends RecordHooks {
  schema: EventSchema;
  /** Undefined unless the object counts in the kernel. */
  counters: Counters | undefined;
}

/** Carries a loaded object's events and counts to the trace's log, and loses none of them when the trace stops. */
export class Delivery {
  readonly router: EventRouter;
  readonly #source: EventSource;
  readonly #counters: Counters | undefined;
  readonly #decoding: RecordHooks["decoding"];
  readonly #loaded: LoadedObject;
  readonly #context: TraceContext;

  constructor(loaded: LoadedObject, plan: TracePlan, output: ObjectOutput, context: TraceContext) {
    const { scope, log, meter, resources } = context;
    this.#loaded = loaded;
    this.#context = context;
    this.#counters = output.counters;
    this.#decoding = output.decoding;
    this.router = new EventRouter(output.schema, scope, log, meter);
    this.router.setFilter(plan.filter);
    this.#source = new EventSource(
      loaded.object,
      { ...output, ringBytes: plan.bufferBytes },
      this.router,
      context,
    );
    listenWhileRunning(context, scope.changed, () => this.router.release());
    const stopLossChecks = onBeat(IDLE_BEAT_MS, () => this.#source.checkLosses());
    resources.defer(() => {
      stopLossChecks();
      return this.#drain();
    });
  }

  /** Attaches the kernel hooks, for which `attachHooks` gives the links, and then probes the containers' files. */
  async start(attachHooks: () => Promise<number[]>): Promise<void> {
    const { object, finder } = this.#loaded;
    const { resources } = this.#context;
    resources.adopt(await attachHooks(), (links) => object.detach(links));
    await finder?.start();
    // Added last, these run first when the trace stops. Detaching is slow, and events would go on meanwhile.
    resources.defer(() => this.#loaded.deselect());
    resources.defer(() => this.#decoding?.stop());
    resources.defer(() => this.#counters?.stop());
  }

  setPeriod(period: Period): void {
    this.#counters?.setPeriod(period);
  }

  /** Call this after a live parameter has changed, as a timeout may now be due sooner. */
  tickSoon(): void {
    this.#source.tickSoon();
  }

  flush(): void {
    this.#source.flush();
  }

  /** Runs once everything is detached. Whatever still has no container's name after the grace is counted as lost. */
  async #drain(): Promise<void> {
    await this.#source.close();
    await this.#counters?.takeRest();
    const isHolding = (): boolean => this.router.isHolding || this.#counters?.isHolding === true;
    for (let waitedMs = 0; isHolding() && waitedMs < NAMING_GRACE_MS; waitedMs += 50) await sleep(50);
    this.router.release(true);
    this.#counters?.sendRest();
  }
}
