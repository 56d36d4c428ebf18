// Puts a deadline on libbpf calls that a container can block. To add or remove a uprobe, the kernel locks
// every process that maps the file, and may read the file. So a container can make those calls wait, and they
// cannot be cancelled.
import { Serial } from "../../../base/serial.ts";
import { afterListening, Stall } from "../../../base/stall.ts";

export const KERNEL_DEADLINE_MS = 20_000;
/**
 * Each overdue call occupies a thread. While this many are overdue, the agent refuses to attach anything
 * more.
 */
export const MAX_OVERDUE_CALLS = 8;
/** At most four objects load at once, because each load holds a copy of the kernel's types in memory. */
const LOADERS = Array.from({ length: 4 }, () => new Serial());

const overdue = new Set<Stall>();
let loads = 0;

export function loadInTurn(load: () => Promise<number>): Promise<number> {
  return LOADERS[loads++ % LOADERS.length]?.run(load) ?? load();
}

/**
 * Runs the libbpf calls of one BPF object one at a time. When a call passes its deadline, its caller and all
 * callers queued behind it stop waiting, and so does any new caller until that call returns.
 */
export class CallQueue {
  readonly #calls = new Serial();
  readonly #waiting = new Set<(stall: Stall) => void>();
  #stall: Stall | undefined;

  /** Queues a call that no container can block, such as a load. The call has no deadline of its own. */
  run(call: () => Promise<number>): Promise<number> {
    return this.#enqueue((isWanted) => (isWanted() ? call() : Promise.resolve(0)));
  }

  /**
   * Queues an attachment. Rejects with a `Stall` after the deadline, and detaches the link if it arrives
   * later.
   */
  attach(attach: () => Promise<number>, detach: (link: number) => Promise<number>): Promise<number> {
    const [oldest] = overdue;
    if (oldest && overdue.size >= MAX_OVERDUE_CALLS) return Promise.reject(oldest);
    return this.#enqueue(async (isWanted) => {
      if (!isWanted()) return 0;
      return this.#watch(async () => {
        const link = await attach();
        return isWanted() ? link : detach(link);
      });
    });
  }

  /**
   * Queues a detach or a close. After the deadline the promise resolves anyway, but the call stays queued, so
   * the cleanup still happens.
   */
  async undo(call: () => Promise<number>): Promise<void> {
    await this.#enqueue(() => this.#watch(call)).catch((error: unknown) => {
      if (!(error instanceof Stall)) throw error;
    });
  }

  #enqueue(task: (isWanted: () => boolean) => Promise<number>): Promise<number> {
    const { promise, resolve, reject } = Promise.withResolvers<number>();
    if (this.#stall) reject(this.#stall);
    else this.#waiting.add(reject);
    void this.#calls.run(async () => {
      await task(() => this.#waiting.has(reject)).then(resolve, reject);
      this.#waiting.delete(reject);
    });
    return promise;
  }

  async #watch(call: () => Promise<number>): Promise<number> {
    const over = Promise.withResolvers<void>();
    const cancel = afterListening(KERNEL_DEADLINE_MS, () => {
      this.#stall = new Stall(
        `the kernel has not placed or removed a probe for ${KERNEL_DEADLINE_MS / 1000}s, as when a probed file's ` +
          "file system does not answer; tracing goes on when it has",
        over.promise,
      );
      overdue.add(this.#stall);
      for (const giveUp of this.#waiting) giveUp(this.#stall);
      this.#waiting.clear();
    });
    try {
      return await call();
    } finally {
      cancel();
      if (this.#stall) overdue.delete(this.#stall);
      this.#stall = undefined;
      over.resolve();
    }
  }
}
