// The agent's side of bpf/io-uring-watch.bpf.c, which serves the manifest's key `missesIoUring`.
import { messageOf } from "../../../base/error.ts";
import { Signal } from "../../../base/signal.ts";
import { IDLE_BEAT_MS, onBeat } from "../../../base/timing.ts";
import type { IoUringWork } from "../../../catalogue/manifest.ts";
import { IO_URING_WORK } from "../../../catalogue/manifest-constants.ts";
import { USES_IO_URING } from "../../../crds/status.ts";
import { notice } from "../../../stream/records.ts";
import { MAPS } from "../../abi/names.ts";
import { configureSelection, SelectionMap } from "../../abi/selection-map.ts";
import { kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import { native } from "../../linux/native/native.ts";
import type { ContainerNotice, NoticeSource } from "../../trace/container-notices.ts";
import { listenWhileRunning } from "../../trace/context.ts";
import type { Workload } from "../../trace/scope.ts";
import type { EngineContext } from "../common/engine.ts";

const CGROUP_ID_BYTES = 8;

const WORDS: Record<IoUringWork, string> = {
  "file-io": "reads and writes of files",
  "socket-io": "reads and writes of sockets",
  "pipe-io": "reads and writes of pipes",
  sync: "syncs",
  open: "opens",
  "file-change": "changes to files",
  connect: "connects",
  accept: "accepts",
  bind: "binds",
  any: "operations",
};

function messageFor(gadget: string, missed: readonly IoUringWork[]): string {
  const list = new Intl.ListFormat("en-GB").format(missed.map((work) => WORDS[work]));
  const merged = list.replaceAll(/(?<=reads and writes of .*)reads and writes of /g, "");
  return `a process uses io_uring, and ${gadget} does not see the ${merged} that go through it`;
}

/** Tells each container that has io_uring do work which the gadget cannot see. */
export class IoUringWatch implements NoticeSource {
  readonly changed = new Signal();
  readonly #context: EngineContext;
  readonly #missed: readonly IoUringWork[];
  /** The ids of the workloads that have been caught at it. */
  #users = new Set<number>();
  #usersFd: number | undefined;

  constructor(missed: readonly IoUringWork[], context: EngineContext) {
    this.#missed = missed;
    this.#context = context;
  }

  /** Never rejects, since the gadget itself can run without the watch. */
  async start(): Promise<void> {
    const { log, resources } = this.#context;
    try {
      const object = resources.adopt(await BpfObject.open("io-uring-watch"), (it) => it.close());
      await this.#attach(object);
    } catch (error) {
      const message = `cannot tell whether io_uring is in use, which ${log.gadget} does not see: ${messageOf(error)}`;
      log.appendNotice(notice(log.gadget, log.origin, "Warning", message));
    }
  }

  /** Takes what the kernel has noted. With `final`, it does not wait for a new container's name. */
  collect(final = false): void {
    const { scope } = this.#context;
    if (this.#usersFd === undefined) return;
    const keys = native.mapKeys(this.#usersFd, CGROUP_ID_BYTES);
    if (keys.length === 0) return;
    scope.refresh();
    const before = this.#users.size;
    for (let at = 0; at < keys.length; at += CGROUP_ID_BYTES) {
      const key = keys.subarray(at, at + CGROUP_ID_BYTES);
      const workload = scope.workloadOf(Number(key.readBigUInt64LE()), final);
      if (workload === "unknown") continue;
      native.mapDelete(this.#usersFd, key);
      if (typeof workload !== "string") this.#users.add(workload.id);
    }
    if (this.#users.size > before) this.changed.emit();
  }

  noticesOn({ id }: Workload): ContainerNotice[] {
    if (!this.#users.has(id)) return [];
    return [
      {
        reason: USES_IO_URING,
        message: messageFor(this.#context.part ?? this.#context.log.gadget, this.#missed),
      },
    ];
  }

  async #attach(object: BpfObject): Promise<void> {
    const { scope, node, resources } = this.#context;
    // A kernel has only one of the two tracepoints for submissions, and one without io_uring has none at all.
    const programs = [...object.sections].flatMap(([name, section]) =>
      kernelLackFor(section) ? [] : [name],
    );
    if (programs.length === 0) return;
    for (const program of object.sections.keys())
      if (!programs.includes(program)) object.skipProgram(program);
    const bits = IO_URING_WORK.map((work, index) => (this.#missed.includes(work) ? 1 << index : 0));
    object.setVariable(
      "watched_work",
      bits.reduce((all, bit) => all | bit),
    );
    configureSelection(object, scope, await node.ownProcess());
    await object.load();

    // With a selection map of its own, the watch can load while the gadget does.
    const selection = new SelectionMap(object.mapFd(MAPS.selection));
    selection.update(scope.verdicts());
    listenWhileRunning(this.#context, scope.changed, () => {
      selection.update(scope.verdicts());
      this.#users = this.#users.intersection(new Set(scope.workloads().map(({ id }) => id)));
    });
    await object.attach(programs);
    this.#usersFd = object.mapFd("users");
    const tick = new Signal();
    resources.defer(onBeat(IDLE_BEAT_MS, () => tick.emit()));
    listenWhileRunning(this.#context, tick, () => this.collect());
  }
}
