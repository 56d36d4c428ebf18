import { statSync } from "node:fs";
import { basename, join } from "node:path";
import { Serial } from "../../base/serial.ts";
import { Signal } from "../../base/signal.ts";
import { forEachRecord, PREFIX_BYTES, readId } from "../../stream/batch.ts";
import { decodeCString } from "../../stream/text.ts";
import { BpfObject } from "../bpf/object.ts";
import { RingReader } from "../bpf/ring-reader.ts";
import { cgroupIdOf, childNames, type Hierarchy, ownMembership } from "./hierarchy.ts";

/** Offsets in `struct cgroup_change`. */
const CHANGE = { id: 0, parentId: 8, removed: 16, name: 24 };

export interface Cgroup {
  /** Ids rise in order of creation and are not reused. */
  readonly id: number;
  readonly name: string;
  readonly path: string;
  readonly parent: Cgroup | undefined;
  readonly children: Set<Cgroup>;
  /** Unknown if it was there before the tree was. */
  readonly createdAtMs: number | undefined;
  /** `newestId` is that of the last cgroup made before this one went. */
  removed?: { atMs: number; newestId: number };
}

/** The cgroups below one folder. Removed ones stay until `forget`. */
export class CgroupTree {
  readonly hierarchy: Hierarchy;
  readonly root: Cgroup;
  readonly changed = new Signal();
  readonly #byId = new Map<number, Cgroup>();
  readonly #switching = new Serial();
  #watch: AsyncDisposableStack | undefined;
  #reader: RingReader | undefined;
  #followers = 0;
  #newestId = 0;

  constructor(hierarchy: Hierarchy, path: string) {
    this.hierarchy = hierarchy;
    this.root = {
      id: cgroupIdOf(path),
      name: basename(path),
      path,
      parent: undefined,
      children: new Set(),
      createdAtMs: undefined,
    };
    this.#byId.set(this.root.id, this.root);
    this.#scan(this.root, undefined);
  }

  /** The tree is current while anyone follows it. With no trace, the agent keeps nothing in the kernel. */
  async follow(): Promise<AsyncDisposable> {
    await this.#switching.run(async () => {
      this.#watch ??= await this.#startWatching();
      this.#followers++;
    });
    const leave = async (): Promise<void> => {
      if (--this.#followers > 0) return;
      await this.#watch?.disposeAsync();
      this.#watch = undefined;
    };
    return { [Symbol.asyncDispose]: () => this.#switching.run(leave) };
  }

  get(id: number): Cgroup | undefined {
    return this.#byId.get(id);
  }

  /** Catches up with the kernel now. */
  refresh(): void {
    this.#reader?.flush();
  }

  /** Spares the cgroups in `kept` and all below them. */
  forget(removedBeforeMs: number, kept: ReadonlySet<Cgroup>): void {
    const isKept = (cgroup: Cgroup | undefined): boolean =>
      cgroup !== undefined && (kept.has(cgroup) || isKept(cgroup.parent));
    for (const cgroup of this.#byId.values()) {
      if (!cgroup.removed || cgroup.removed.atMs >= removedBeforeMs || isKept(cgroup)) continue;
      this.#byId.delete(cgroup.id);
      cgroup.parent?.children.delete(cgroup);
    }
  }

  async #startWatching(): Promise<AsyncDisposableStack> {
    await using resources = new AsyncDisposableStack();
    const object = resources.adopt(await BpfObject.open("cgroup-watch"), (it) => it.close());
    object.setVariable("hierarchy_id", ownMembership(this.hierarchy).hierarchyId);
    object.setVariable("watched_cgroup", this.root.id);
    object.setMaxEntries("tg_cgroups", 1);
    await object.load();
    await object.attach();
    const rescan = (): void => {
      this.#scan(this.root, Date.now());
      this.changed.emit();
    };
    const onBatch = (batch: Buffer): void => {
      forEachRecord(batch, (slot) => this.#apply(batch.subarray(slot + PREFIX_BYTES)));
      this.changed.emit();
    };
    this.#reader = resources.adopt(new RingReader(object, { gatherMs: 0, onBatch, onLost: rescan }), (it) =>
      it.close(),
    );
    // Scanning after attaching leaves no moment in which a new cgroup is missed.
    rescan();
    return resources.move();
  }

  #apply(change: Buffer): void {
    const id = readId(change, CHANGE.id);
    const known = this.#byId.get(id);
    const parent = this.#byId.get(readId(change, CHANGE.parentId));
    if (!change[CHANGE.removed]) {
      if (parent && !known) this.#add(id, parent, decodeCString(change, CHANGE.name, 256), Date.now());
    } else if (known) this.#markRemoved(known);
  }

  #add(id: number, parent: Cgroup, name: string, createdAtMs: number | undefined): Cgroup {
    const cgroup: Cgroup = {
      id,
      name,
      path: join(parent.path, name),
      parent,
      children: new Set(),
      createdAtMs,
    };
    parent.children.add(cgroup);
    this.#byId.set(id, cgroup);
    this.#newestId = Math.max(this.#newestId, id);
    return cgroup;
  }

  #markRemoved(cgroup: Cgroup): void {
    cgroup.removed ??= { atMs: Date.now(), newestId: this.#newestId };
    for (const child of cgroup.children) this.#markRemoved(child);
  }

  #scan(parent: Cgroup, nowMs: number | undefined): void {
    const missing = new Set(parent.children);
    for (const name of childNames(parent.path)) {
      const id = statSync(join(parent.path, name), { throwIfNoEntry: false })?.ino;
      if (id === undefined) continue;
      const child = this.#byId.get(id) ?? this.#add(id, parent, name, nowMs);
      missing.delete(child);
      this.#scan(child, nowMs);
    }
    for (const child of missing) this.#markRemoved(child);
  }
}
