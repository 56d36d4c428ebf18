// The agent's side of bpf/io-uring-watch.bpf.c. All of a node's traces share it, so that a process which uses io_uring
// passes one program for each request.
import { Signal } from "../../../base/signal.ts";
import { IDLE_BEAT_MS, onBeat } from "../../../base/timing.ts";
import { readId } from "../../../stream/batch.ts";
import { configureSelection } from "../../abi/selection-map.ts";
import { SharedSelection } from "../../abi/shared-selection.ts";
import { kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import type { OwnProcess } from "../../linux/bpf/own-process.ts";
import { equalShare } from "../../linux/cpu-meter.ts";
import { native } from "../../linux/native/native.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { SelectionMode, Workload } from "../../trace/scope.ts";

/** The size of `struct use`, and the offsets in it. */
const USE = { bytes: 16, cgroupId: 0, work: 8 };

/** A cgroup has had io_uring do this work, whose bits are those of `enum work`. */
interface Use {
  cgroupId: number;
  work: number;
  /** A listener sets this to hear of the use again, as it does not know the cgroup's workload yet. */
  isKept: boolean;
}

export interface IoUringSubscription {
  /** Takes what the kernel has noted, without waiting for a new container's name. */
  finish(): void;
}

export class IoUringHooks {
  readonly #object: BpfObject;
  readonly #selection: SharedSelection<TraceContext>;
  readonly #subscribers = new Set<TraceContext>();
  readonly #noted = new Signal();
  #uses: Use[] = [];
  readonly #stopBeat = onBeat(IDLE_BEAT_MS, () => this.#collect());

  private constructor(object: BpfObject) {
    this.#object = object;
    this.#selection = new SharedSelection(object);
  }

  static async start(mode: SelectionMode, own: OwnProcess): Promise<IoUringHooks> {
    const object = await BpfObject.open("io-uring-watch");
    try {
      // A kernel has only one of the two tracepoints for submissions, and one without io_uring has none at all.
      const programs = [...object.sections].flatMap(([name, section]) =>
        kernelLackFor(section) ? [] : [name],
      );
      for (const program of object.sections.keys())
        if (!programs.includes(program)) object.skipProgram(program);
      configureSelection(object, mode, own);
      await object.load();
      await object.attach(programs);
      return new IoUringHooks(object);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  /** Until the trace stops, tells it of each of its workloads that has io_uring do any of the `watched` work. */
  subscribe(
    context: TraceContext,
    watched: number,
    onUse: (workload: Workload) => void,
  ): IoUringSubscription {
    const { scope, meter, resources } = context;
    // What was noted before now is not this trace's to report.
    this.#collect();
    const follow = (): void => this.#selection.set(context, scope.verdicts());
    const share = equalShare(this.#object, this.#subscribers);
    resources.defer(() => {
      meter.shares.delete(share);
      this.#subscribers.delete(context);
      this.#selection.delete(context);
    });
    meter.shares.add(share);
    this.#subscribers.add(context);
    follow();
    listenWhileRunning(context, scope.changed, follow);

    let isFinal = false;
    listenWhileRunning(context, this.#noted, () => {
      scope.refresh();
      for (const use of this.#uses.filter(({ work }) => work & watched)) {
        const workload = scope.workloadOf(use.cgroupId, isFinal);
        if (workload === "unknown") use.isKept = true;
        if (typeof workload === "object") onUse(workload);
      }
    });
    return {
      finish: () => {
        isFinal = true;
        this.#collect();
      },
    };
  }

  close(): Promise<void> {
    this.#stopBeat();
    return this.#object.close();
  }

  #collect(): void {
    const fd = this.#object.mapFd("uses");
    const keys = native.mapKeys(fd, USE.bytes);
    this.#uses = Array.from({ length: keys.length / USE.bytes }, (_, index) => ({
      cgroupId: readId(keys, index * USE.bytes + USE.cgroupId),
      work: keys.readUInt32LE(index * USE.bytes + USE.work),
      isKept: false,
    }));
    if (this.#uses.length > 0) this.#noted.emit();
    for (const [index, { isKept }] of this.#uses.entries())
      if (!isKept) native.mapDelete(fd, keys.subarray(index * USE.bytes, (index + 1) * USE.bytes));
  }
}
