// To place or remove a uprobe the kernel locks every process that maps the file, and may read the file.
// So a container can make those calls wait, and nothing cancels them.
import { Serial } from "../../../base/serial.ts";
import { afterListening, Stall } from "../../../base/stall.ts";

export const KERNEL_DEADLINE_MS = 20_000;
/** While this many calls are overdue, each with its thread, nothing more is attached on the node. */
export const MAX_OVERDUE_CALLS = 8;
/** Each load holds the kernel's types in memory. */
const LOADERS = Array.from({ length: 4 }, () => new Serial());

const overdue = new Set<Stall>();
let loads = 0;

export function loadInTurn(load: () => Promise<number>): Promise<number> {
  return LOADERS[loads++ % LOADERS.length]?.run(load) ?? load();
}

/** One object's calls, one at a time. Once one is overdue, nobody waits for it or behind it. */
export class CallQueue {
  readonly #calls = new Serial();
  readonly #waiting = new Set<(stall: Stall) => void>();
  #stall: Stall | undefined;

  /** For a call that no container can hold up, and which so has no deadline of its own. */
  run(call: () => Promise<number>): Promise<number> {
    return this.#enqueue((isWanted) => (isWanted() ? call() : Promise.resolve(0)));
  }

  /** Throws a `Stall` past the deadline. A link that comes later is detached. */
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

  /** Past the deadline this resolves, and the call is still made when its turn comes. */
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
