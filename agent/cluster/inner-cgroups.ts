// Tracks the cgroups that one container has made below its own. Only their ids are kept, to attribute events
// that carry such an id: events from before the kernel knew of the container, and events of older gadgets,
// which report the task's own cgroup.
import { walkSubtree } from "../linux/cgroups/subtree.ts";

export const MAX_INNER_CGROUPS = 1024;
/** Gadgets that were built against earlier headers look this far up for a task's container. */
const MAX_DEPTH = 31;
/**
 * How long churn is remembered. It spans three of the kernel's ration periods, so that a container which
 * keeps churning is reported without a break.
 */
const CHURN_MEMORY_MS = 30_000;

export class InnerCgroups {
  readonly #path: string;
  readonly #index: { add(id: number): void; delete(id: number): void };
  /** The depth of each existing cgroup, by id. */
  readonly #present = new Map<number, number>();
  /**
   * When each cgroup was removed, oldest first. They are remembered because their events may not have been
   * read yet.
   */
  readonly #removed = new Map<number, number>();
  #shortfall: string | undefined;
  #churnedAtMs: number | undefined;

  /** `index` hears of each id that is remembered or forgotten. */
  constructor(path: string, index: { add(id: number): void; delete(id: number): void }) {
    this.#path = path;
    this.#index = index;
  }

  /** Why the container's cgroups cannot all be followed, if they cannot. Only `scan` can clear this. */
  get trouble(): string | undefined {
    if (this.#shortfall || this.#churnedAtMs === undefined) return this.#shortfall;
    return "it makes and removes cgroups too quickly to follow";
  }

  scan(): void {
    const found = new Map<number, number>();
    const shortfall = walkSubtree(this.#path, ({ id, depth }) => depth > 0 && found.set(id, depth), {
      maxBelow: MAX_INNER_CGROUPS,
    });
    for (const id of this.#present.keys()) if (!found.has(id)) this.remove(id);
    this.#shortfall = shortfall;
    for (const [id, depth] of found) this.#remember(id, depth);
    if (Date.now() - (this.#churnedAtMs ?? 0) > CHURN_MEMORY_MS) this.#churnedAtMs = undefined;
  }

  add(id: number, parentId: number): void {
    if (this.#present.size < MAX_INNER_CGROUPS) this.#remember(id, (this.#present.get(parentId) ?? 0) + 1);
    else if (!this.#present.has(id))
      this.#shortfall ??= `it has more than ${MAX_INNER_CGROUPS} cgroups of its own`;
  }

  remove(id: number): void {
    if (this.#present.delete(id)) this.#removed.set(id, Date.now());
    const [oldest] = this.#removed.keys();
    if (oldest !== undefined && this.#removed.size > MAX_INNER_CGROUPS) this.#drop(oldest);
  }

  /**
   * Records that the container has used up its ration, so the kernel will not report its changes for a while.
   */
  noteChurn(): void {
    this.#churnedAtMs = Date.now();
  }

  forget(removedBeforeMs: number): void {
    for (const [id, atMs] of this.#removed) if (atMs < removedBeforeMs) this.#drop(id);
  }

  forgetAll(): void {
    for (const id of [...this.#present.keys(), ...this.#removed.keys()]) this.#drop(id);
  }

  #remember(id: number, depth: number): void {
    this.#removed.delete(id);
    this.#present.set(id, depth);
    this.#index.add(id);
    if (depth > MAX_DEPTH) this.#shortfall ??= `its cgroups are more than ${MAX_DEPTH} levels deep`;
  }

  #drop(id: number): void {
    this.#present.delete(id);
    this.#removed.delete(id);
    this.#index.delete(id);
  }
}
