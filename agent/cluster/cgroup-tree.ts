import { statSync } from "node:fs";
import { basename, join } from "node:path";
import { Serial } from "../../base/serial.ts";
import { Signal } from "../../base/signal.ts";
import { forEachRecord, PREFIX_BYTES, readId } from "../../stream/batch.ts";
import { decodeCString } from "../../stream/text.ts";
import { MAPS } from "../abi/names.ts";
import { RingReader } from "../abi/ring-reader.ts";
import { BpfObject } from "../linux/bpf/object.ts";
import { cgroupIdOf, childNames, type Hierarchy, ownMembership } from "../linux/cgroups/hierarchy.ts";
import { native } from "../linux/native/native.ts";
import { InnerCgroups, MAX_INNER_CGROUPS } from "./inner-cgroups.ts";
import { podUidOf } from "./kubelet-layout.ts";

/** Offsets in `struct cgroup_change`, and the values of `enum change_kind`. */
const CHANGE = { id: 0, parentId: 8, containerId: 16, kind: 24, name: 32 };
const KIND = { made: 0, removed: 1, rationSpent: 2 };
/**
 * The changes reported for a container every ten seconds: enough to make and remove all the cgroups that it
 * may have.
 */
const RATION = 2 * MAX_INNER_CGROUPS;
const RING_BYTES = 2 * 1024 * 1024;
/** The size of the BPF map `qos_classes`. The kubelet makes only two such cgroups. */
const MAX_CLASSES = 64;

export interface Cgroup {
  /** Ids rise in order of creation and are not reused. */
  readonly id: number;
  readonly name: string;
  readonly path: string;
  readonly parent: Cgroup | undefined;
  readonly children: Set<Cgroup>;
  /** Undefined if the cgroup existed before the tree was first read. */
  readonly createdAtMs: number | undefined;
  /**
   * Set once the cgroup is removed. `newestId` is the id of the last cgroup that was made before the removal.
   */
  removed?: { atMs: number; newestId: number };
  /**
   * Set for a cgroup at the kubelet's lowest level, such as a container's. The cgroups below it are tracked
   * here, and not in `children`.
   */
  inner?: InnerCgroups;
}

/**
 * Whether a cgroup is the lowest level that the tree follows. Below the root come pods, or QoS classes and
 * then pods. A pod's child is such a level, and so is anything below a QoS class that is not a pod.
 */
function isLastLevel(parent: Cgroup, name: string): boolean {
  if (!parent.parent) return false;
  return podUidOf(parent.name) !== undefined || podUidOf(name) === undefined;
}

/**
 * A live copy of the kubelet's cgroups, down to the containers'. Removed cgroups stay until `forget` drops
 * them.
 */
export class CgroupTree {
  readonly hierarchy: Hierarchy;
  readonly root: Cgroup;
  readonly changed = new Signal();
  readonly #byId = new Map<number, Cgroup>();
  /** The container that each inner cgroup belongs to. */
  readonly #owners = new Map<number, Cgroup>();
  /** Containers whose inner cgroups cannot all be followed, in the order in which to recheck them. */
  readonly #troubled = new Set<Cgroup>();
  readonly #switching = new Serial();
  #watch: AsyncDisposableStack | undefined;
  #reader: RingReader | undefined;
  #classesFd: number | undefined;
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

  /**
   * Keeps the tree current until the result is disposed of. The BPF program that watches cgroups is loaded
   * only while somebody follows the tree, so an agent without traces keeps nothing in the kernel.
   */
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

  /** Finds a cgroup by id. For a cgroup that a container has made, it returns the container's cgroup. */
  get(id: number): Cgroup | undefined {
    return this.#byId.get(id) ?? this.#owners.get(id);
  }

  /**
   * Rescans one troubled container, to see whether its trouble has ended. Taking one for each call keeps the
   * cost the same however many there are.
   */
  recheck(): void {
    const [container] = this.#troubled;
    if (!container) return;
    this.#troubled.delete(container);
    if (!container.removed && this.#changeInner(container, (inner) => inner.scan())) this.changed.emit();
  }

  /** Applies the changes that the kernel has reported but that have not been read yet. */
  refresh(): void {
    // This runs for every batch of every trace. A change can be lost only when the ring is full.
    if (this.#reader?.isEmpty === false) this.#reader.flush();
  }

  /**
   * Drops the cgroups that were removed before the given time, except those in `kept` and all below them. Returns
   * whether any of the kubelet's were among them.
   */
  forget(removedBeforeMs: number, kept: ReadonlySet<Cgroup>): boolean {
    const sizeBefore = this.#byId.size;
    const isKept = (cgroup: Cgroup | undefined): boolean =>
      cgroup !== undefined && (kept.has(cgroup) || isKept(cgroup.parent));
    for (const cgroup of this.#byId.values()) {
      if (isKept(cgroup)) continue;
      cgroup.inner?.forget(removedBeforeMs);
      if (!cgroup.removed || cgroup.removed.atMs >= removedBeforeMs) continue;
      cgroup.inner?.forgetAll();
      this.#troubled.delete(cgroup);
      this.#byId.delete(cgroup.id);
      cgroup.parent?.children.delete(cgroup);
    }
    return this.#byId.size < sizeBefore;
  }

  async #startWatching(): Promise<AsyncDisposableStack> {
    await using resources = new AsyncDisposableStack();
    const object = resources.adopt(await BpfObject.open("cgroup-watch"), (it) => it.close());
    object.setVariable("hierarchy_id", ownMembership(this.hierarchy).hierarchyId);
    object.setVariable("watched_cgroup", this.root.id);
    object.setMaxEntries(MAPS.selection, 1);
    object.setVariable("ration", RATION);
    object.setMaxEntries(MAPS.events, RING_BYTES);
    await object.load();
    this.#classesFd = object.mapFd("qos_classes");
    resources.defer(() => void (this.#classesFd = undefined));
    this.#shareClasses();
    await object.attach();
    const rescan = (): void => {
      this.#scan(this.root, Date.now());
      this.changed.emit();
    };
    const onBatch = (batch: Buffer): void => {
      let isNews = false;
      forEachRecord(batch, (slot) => {
        isNews = this.#apply(batch.subarray(slot + PREFIX_BYTES)) || isNews;
      });
      if (isNews) this.changed.emit();
    };
    this.#reader = resources.adopt(new RingReader(object, { gatherMs: 0, onBatch, onLost: rescan }), (it) =>
      it.close(),
    );
    // Scanning after attaching leaves no moment in which a new cgroup is missed.
    rescan();
    return resources.move();
  }

  /**
   * Applies one change, and returns whether listeners need to hear of it. A change inside a container matters
   * to them only if it alters the container's trouble.
   */
  #apply(change: Buffer): boolean {
    const [id, parentId] = [readId(change, CHANGE.id), readId(change, CHANGE.parentId)];
    if (change[CHANGE.kind] === KIND.rationSpent)
      return this.#changeInner(this.get(readId(change, CHANGE.containerId)), (inner) => inner.noteChurn());
    const [known, parent] = [this.#byId.get(id), this.get(parentId)];
    const isMade = change[CHANGE.kind] === KIND.made;
    if (!parent || parent.inner)
      return this.#changeInner(parent, (inner) => (isMade ? inner.add(id, parentId) : inner.remove(id)));
    if (isMade && !known) this.#add(id, parent, decodeCString(change, CHANGE.name, 256), Date.now());
    if (!isMade && known) this.#markRemoved(known);
    return true;
  }

  /** Changes a container's inner cgroups, and returns whether that altered the container's trouble. */
  #changeInner(container: Cgroup | undefined, change: (inner: InnerCgroups) => void): boolean {
    if (!container?.inner) return false;
    const before = container.inner.trouble;
    change(container.inner);
    if (container.inner.trouble) this.#troubled.add(container);
    return container.inner.trouble !== before;
  }

  /** The kernel needs the QoS classes to tell at which level a container's own cgroups begin. */
  #shareClasses(): void {
    if (this.#classesFd === undefined) return;
    const classes = [...this.root.children].filter(({ name }) => podUidOf(name) === undefined);
    for (const { id } of classes.filter(({ removed }) => !removed)) {
      if (native.mapKeys(this.#classesFd, 8).length >= 8 * MAX_CLASSES) return;
      native.mapUpdate(this.#classesFd, Buffer.from(BigUint64Array.of(BigInt(id)).buffer), Buffer.of(1));
    }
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
    if (isLastLevel(parent, name)) {
      cgroup.inner = new InnerCgroups(cgroup.path, {
        add: (innerId) => this.#owners.set(innerId, cgroup),
        delete: (innerId) => this.#owners.delete(innerId),
      });
    }
    parent.children.add(cgroup);
    if (parent === this.root && podUidOf(name) === undefined) this.#shareClasses();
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
      if (child.inner) this.#changeInner(child, (inner) => inner.scan());
      else this.#scan(child, nowMs);
    }
    for (const child of missing) this.#markRemoved(child);
  }
}
