import type { Signal } from "../../base/signal.ts";
import type { Filter } from "../../catalogue/filter.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { Params } from "../../catalogue/params.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { Attacher } from "../attach/uprobes/probed-files.ts";
import type { MappedFile } from "../files/process-files.ts";
import type { ContainerNotice } from "./container-notices.ts";

/** From a trace's start to the end of its duration, which may be infinite. */
export interface Period {
  startMs: number;
  endMs: number;
}

/** Results that gather in the kernel and are sent at intervals. */
export interface Aggregates {
  /** Whether some are still waiting for their container's name. */
  readonly isHolding: boolean;
  setPeriod(period: Period): void;
  /** Ends the intervals, while the selection still stands. */
  stop(): Promise<void>;
  /** Takes the last counts from the kernel. */
  takeRest(): Promise<void>;
  sendRest(): void;
}

export interface ChosenHook {
  name: string;
  method: string;
}

/** What a tracer runs: a packaged gadget, or compiled specifiers. */
export interface Program {
  schema: EventSchema;
  targets: readonly Target[];
  /** Where the manifest offers several kernel hooks, the ones that are used. */
  hooks?: ChosenHook[];
  attacher: Attacher;
  /** Attaches all that needs no target, once the object is loaded. `send` takes records that we make for it. */
  attachHooks(resources: AsyncDisposableStack, send: (batch: Buffer) => void): Promise<number[]>;
  containerHooks?: {
    changed: Signal;
    /** Undefined until the container has been looked at. */
    noticesOn(workloadId: number): ContainerNotice[] | undefined;
  };
  /** Told whenever a selected process has mapped more code. */
  observe?: (pid: number, files: MappedFile[]) => Promise<void>;
  /** Rewrites a batch from the kernel into records that follow `schema`. */
  render?: (batch: Buffer) => Promise<Buffer>;
  /** Lets it report what has not happened, such as an answer. */
  tick?: (isLast: boolean) => void;
  setLiveParams?(params: Params): void;
  /** Has the kernel drop events that the filter would. */
  setKernelFilter?: (filter: Filter | undefined) => void;
  aggregates?: Aggregates;
  close?(): Promise<void>;
}
