// Matches cgroups to pods and containers, using only cgroup names and Pod status, so no socket or hook of the
// container runtime is needed. Only a pod's UID and the container ids in its status are trusted. The pod's
// owner can write everything else, such as the annotation that marks a static pod's mirror.
import { Signal } from "../../base/signal.ts";
import type { PodInfo } from "../../kube/pod-info.ts";
import type { Origin } from "../../stream/records.ts";
import type { EarlierKill } from "../trace/scope.ts";
import type { Cgroup, CgroupTree } from "./cgroup-tree.ts";
import { containerIdOf, podUidOf } from "./kubelet-layout.ts";

/** How long the API server may lag behind the kernel before we stop waiting for it. */
const PATIENCE_MS = 60_000;
/**
 * How long to wait for an exited container's name while its pod is still starting. The kubelet publishes no
 * name until it has started all of a pod's containers, image pulls included.
 */
const POD_START_PATIENCE_MS = 10 * 60_000;
const RETENTION_MS = 2 * PATIENCE_MS;
const SWEEP_INTERVAL_MS = 10_000;

interface PodEntry {
  pod: PodInfo;
  /**
   * The origin of each container's events, by container id. Entries stay after status has moved on to later
   * restarts.
   */
  origins: Map<string, Origin>;
  deletedAtMs?: number;
}

/**
 * What a child of a pod's cgroup is: a container, a cgroup that may still be named ("unnamed"), or the
 * sandbox or a runtime's helper ("infrastructure"). An origin without `containerName` is a container whose
 * name was never published.
 */
export type ContainerRole = Origin | "unnamed" | "infrastructure";

export interface PodCgroup {
  cgroup: Cgroup;
  /** Undefined if the API server has not told us of the pod. */
  pod: PodInfo | undefined;
}

/** Whether a container of an unknown pod is new enough that the API server may still tell us of the pod. */
export function mayYetBeNamed({ createdAtMs }: Cgroup): boolean {
  return createdAtMs !== undefined && Date.now() - createdAtMs < PATIENCE_MS;
}

/** The times at which `mayYetBeNamed` or `roleOf` may come to give another answer for a container. */
function deadlinesOf({ createdAtMs, removed }: Cgroup): number[] {
  return [
    ...(createdAtMs === undefined ? [] : [createdAtMs + PATIENCE_MS]),
    ...(removed ? [removed.atMs + PATIENCE_MS, removed.atMs + POD_START_PATIENCE_MS] : []),
  ];
}

/** The node's pods and their cgroups. It tells which pod and container a cgroup belongs to. */
export class PodIndex {
  readonly changed = new Signal();
  readonly node: string;
  readonly tree: CgroupTree;
  /** By UID. */
  readonly #pods = new Map<string, PodEntry>();
  /** By container id: the UID of the pod whose status listed it last. */
  readonly #listedBy = new Map<string, string>();
  /**
   * The UID of each static pod's mirror, by the pod's cgroup. It is remembered for times when no container
   * links the two.
   */
  readonly #mirrors = new WeakMap<Cgroup, string>();
  readonly #nameless = new WeakMap<Cgroup, Origin>();
  #deadlinesCheckedMs = Date.now();

  constructor(node: string, tree: CgroupTree) {
    this.node = node;
    this.tree = tree;
    tree.changed.listen(() => this.changed.emit());
    setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref();
  }

  /** Takes a pod's new state, or with `pod` undefined its deletion. */
  update(pod: PodInfo | undefined, previous?: PodInfo): void {
    const gone = previous && previous.uid !== pod?.uid && this.#pods.get(previous.uid);
    if (gone) gone.deletedAtMs = Date.now();
    if (pod) {
      const origins = this.#pods.get(pod.uid)?.origins ?? new Map<string, Origin>();
      for (const { id, name, image } of pod.containers) {
        if (!origins.has(id)) origins.set(id, this.#originOf(pod, id, name, image));
        this.#listedBy.set(id, pod.uid);
      }
      this.#pods.set(pod.uid, { pod, origins });
    }
    this.changed.emit();
  }

  /**
   * Lists the pods' cgroups. Guaranteed pods lie right below the root, and the others below their QoS class.
   */
  podCgroups(): PodCgroup[] {
    return [...this.tree.root.children]
      .flatMap((child) => (podUidOf(child.name) ? [child] : [...child.children]))
      .flatMap((cgroup) => this.#asPod(cgroup) ?? []);
  }

  /**
   * Finds the pod that a cgroup lies in, and its container's cgroup. `container` is undefined for the pod's
   * own cgroup.
   */
  placeOf(cgroupId: number): (PodCgroup & { container: Cgroup | undefined }) | undefined {
    const lineage: Cgroup[] = [];
    for (let cgroup = this.tree.get(cgroupId); cgroup?.parent; cgroup = cgroup.parent)
      lineage.unshift(cgroup);
    // Only the kubelet's own levels count: a container may name its child cgroups as it likes.
    for (const [depth, cgroup] of lineage.slice(0, 2).entries()) {
      const pod = this.#asPod(cgroup);
      if (pod) return { ...pod, container: lineage[depth + 1] };
    }
    return undefined;
  }

  /**
   * Classifies a child of a known pod's cgroup. With `final` the caller cannot wait, so the answer is never
   * "unnamed".
   */
  roleOf(pod: PodInfo, cgroup: Cgroup, final: boolean): ContainerRole {
    const entry = this.#pods.get(pod.uid);
    const containerId = containerIdOf(cgroup.name);
    if (!entry || containerId === undefined) return "infrastructure";
    const origin = entry.origins.get(containerId);
    if (origin) return origin;

    // Pod status never lists the sandbox (the pause container). So an unlisted cgroup is taken for the
    // sandbox if status lists a younger container that was made while this cgroup still existed.
    const siblings = [...(cgroup.parent?.children ?? [])].filter(({ name }) => containerIdOf(name));
    const lastOverlapping = cgroup.removed?.newestId ?? Number.POSITIVE_INFINITY;
    const namedLater = siblings.filter(
      ({ id, name }) => id > cgroup.id && entry.origins.has(containerIdOf(name) ?? ""),
    );
    if (namedLater.some(({ id }) => id <= lastOverlapping)) return "infrastructure";
    const patienceMs = namedLater.length > 0 ? PATIENCE_MS : POD_START_PATIENCE_MS;
    const overdue = cgroup.removed !== undefined && Date.now() - cgroup.removed.atMs > patienceMs;
    if (!final && !overdue && entry.deletedAtMs === undefined) return "unnamed";
    if (siblings.every(({ id }) => id >= cgroup.id)) return "infrastructure";
    const nameless = this.#nameless.get(cgroup) ?? this.#originOf(pod, containerId);
    this.#nameless.set(cgroup, nameless);
    return nameless;
  }

  /** Containers that status calls running, though no cgroup of theirs was ever seen. */
  invisibleContainers(): { pod: PodInfo; origin: Origin }[] {
    const seen = new Set(
      this.podCgroups().flatMap(({ cgroup }) => [...cgroup.children].map(({ name }) => containerIdOf(name))),
    );
    return [...this.#pods.values()]
      .filter(({ deletedAtMs }) => deletedAtMs === undefined)
      .flatMap(({ pod, origins }) =>
        pod.containers.flatMap(({ id, running }) => {
          const origin = origins.get(id);
          return running && origin && !seen.has(id) ? [{ pod, origin }] : [];
        }),
      );
  }

  /** The containers whose current or previous run was killed for lack of memory. */
  killedContainers(): (EarlierKill & { pod: PodInfo })[] {
    return [...this.#pods.values()]
      .filter(({ deletedAtMs }) => deletedAtMs === undefined)
      .flatMap(({ pod, origins }) =>
        pod.containers.flatMap(({ id, name, killedAtMs }) => {
          const origin = origins.get(id);
          const isRunning = pod.containers.some((it) => it.name === name && it.running);
          return killedAtMs && origin ? [{ pod, origin, killedAtMs, isRunning }] : [];
        }),
      );
  }

  #asPod(cgroup: Cgroup): PodCgroup | undefined {
    const uid = podUidOf(cgroup.name);
    return uid === undefined
      ? undefined
      : { cgroup, pod: (this.#pods.get(uid) ?? this.#mirrorOf(cgroup))?.pod };
  }

  /**
   * Finds a static pod's mirror. The cgroup has a UID that the API server never sees, so it is matched by its
   * containers' ids.
   */
  #mirrorOf(cgroup: Cgroup): PodEntry | undefined {
    // The newest container decides, because a mirror that has been recreated lists only the latest
    // containers.
    const [uid = this.#mirrors.get(cgroup)] = [...cgroup.children]
      .sort((a, b) => b.id - a.id)
      .flatMap(({ name }) => this.#listedBy.get(containerIdOf(name) ?? "") ?? []);
    if (uid === undefined) return undefined;
    this.#mirrors.set(cgroup, uid);
    return this.#pods.get(uid);
  }

  #originOf(pod: PodInfo, containerId: string, containerName?: string, image?: string): Origin {
    const { namespace, name: podName, uid: podUid, owner } = pod;
    return {
      k8s: { node: this.node, namespace, podName, podUid, containerName, owner },
      runtime: { containerId, image },
    };
  }

  /** Whether a wait for some container's name has run out since the last call. Nothing else changes with time alone. */
  #hasDeadlinePassed(places: PodCgroup[]): boolean {
    const [fromMs, toMs] = [this.#deadlinesCheckedMs, Date.now()];
    this.#deadlinesCheckedMs = toMs;
    return places
      .flatMap(({ cgroup }) => [...cgroup.children].flatMap(deadlinesOf))
      .some((atMs) => atMs >= fromMs && atMs <= toMs);
  }

  #awaitsName({ cgroup, pod }: PodCgroup): boolean {
    return [...cgroup.children].some(
      (child) => pod && child.removed && this.roleOf(pod, child, false) === "unnamed",
    );
  }

  #sweep(): void {
    this.tree.recheck();
    const before = this.podCgroups();
    const awaited = before.flatMap((place) => (this.#awaitsName(place) ? [place.cgroup] : []));
    // Tell listeners first, so that they resolve overdue containers before those are forgotten.
    if (this.#hasDeadlinePassed(before)) this.changed.emit();
    const cutoffMs = Date.now() - RETENTION_MS;
    const hasForgotten = this.tree.forget(cutoffMs, new Set(awaited));
    const places = this.podCgroups();
    const podUids = new Set(places.map(({ pod }) => pod?.uid));
    const containerIds = new Set(
      places.flatMap(({ cgroup }) => [...cgroup.children].map(({ name }) => containerIdOf(name))),
    );
    for (const [uid, { pod, origins, deletedAtMs = Number.POSITIVE_INFINITY }] of this.#pods) {
      // A pod deleted by force may still be running.
      if (deletedAtMs < cutoffMs && !podUids.has(uid)) this.#pods.delete(uid);
      for (const id of origins.keys()) {
        if (!containerIds.has(id) && !pod.containers.some((container) => container.id === id))
          origins.delete(id);
      }
    }
    for (const [id, uid] of this.#listedBy)
      if (!this.#pods.get(uid)?.origins.has(id)) this.#listedBy.delete(id);
    // Each change makes every trace look at every container, so a sweep reports none unless it must.
    if (hasForgotten) this.changed.emit();
  }
}
