// Serves the manifest's key `missesIoUring`.
import { messageOf } from "../../../base/error.ts";
import { Signal } from "../../../base/signal.ts";
import type { IoUringWork } from "../../../catalogue/manifest.ts";
import { IO_URING_WORK } from "../../../catalogue/manifest-constants.ts";
import { USES_IO_URING } from "../../../crds/status.ts";
import { notice } from "../../../stream/records.ts";
import type { IoUringSubscription } from "../../attach/syscalls/io-uring-hooks.ts";
import type { ContainerNotice, NoticeSource } from "../../trace/container-notices.ts";
import { listenWhileRunning } from "../../trace/context.ts";
import type { Workload } from "../../trace/scope.ts";
import type { EngineContext } from "../common/engine.ts";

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
  #subscription: IoUringSubscription | undefined;

  constructor(missed: readonly IoUringWork[], context: EngineContext) {
    this.#missed = missed;
    this.#context = context;
  }

  /** Never rejects, since the gadget itself can run without the watch. */
  async start(): Promise<void> {
    const { log, node, scope, resources } = this.#context;
    const bits = IO_URING_WORK.map((work, index) => (this.#missed.includes(work) ? 1 << index : 0));
    const watched = bits.reduce((all, bit) => all | bit);
    try {
      const hooks = await node.ioUring.use(resources);
      this.#subscription = hooks.subscribe(this.#context, watched, ({ id }) => {
        if (this.#users.has(id)) return;
        this.#users.add(id);
        this.changed.emit();
      });
      listenWhileRunning(this.#context, scope.changed, () => {
        this.#users = this.#users.intersection(new Set(scope.workloads().map(({ id }) => id)));
      });
    } catch (error) {
      const message = `cannot tell whether io_uring is in use, which ${log.gadget} does not see: ${messageOf(error)}`;
      log.appendNotice(notice(log.gadget, log.origin, "Warning", message));
    }
  }

  /** Call this as the trace ends, so that it reports a use of the last moment too. */
  finish(): void {
    this.#subscription?.finish();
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
}
