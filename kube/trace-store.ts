import type { V1Namespace } from "@kubernetes/client-node";
import { Signal } from "../base/signal.ts";
import type { Labels } from "../crds/label-selector.ts";
import { ALL_TRACES_PATH, collectionPath, type TraceRef } from "../crds/names.ts";
import type { Trace } from "../crds/trace.ts";
import type { KubeClient } from "./client.ts";
import { keyOf, Reflector } from "./reflector.ts";
import { hasLargeSpec, isPlaceholder, placeholderFor, trimTrace } from "./trimmed-trace.ts";
import { WorkQueue } from "./work-queue.ts";

/** The first `limit` traces of a namespace, in this order, are within its quota. */
export interface NamespaceQuota {
  limit: number;
  order: (a: Trace, b: Trace) => number;
}

const NO_QUOTA: NamespaceQuota = { limit: Number.POSITIVE_INFINITY, order: () => 0 };

/** One namespace's traces, by UID. */
interface Siblings {
  traces: Map<string, Trace>;
  /** The traces whose spec is kept in full, however large it is. */
  whole: Set<string>;
  /** The traces within the quota. It is computed on demand, and cleared when a trace comes or goes. */
  withinQuota?: Set<string>;
}

/**
 * A local copy of every TraceGadget and ClusterTraceGadget. Admission lets traces in while the operator is
 * down, so a namespace may hold any number beyond its quota. Those never run, so to save memory a large one
 * is kept as a placeholder until it comes within the quota.
 */
export class TraceStore {
  readonly changed = new Signal<[trace: Trace | undefined, previous: Trace | undefined]>();
  readonly synced: Promise<unknown>;
  readonly #quota: NamespaceQuota;
  readonly #byUid = new Map<string, Trace>();
  readonly #byNamespace = new Map<string | undefined, Siblings>();
  readonly #namespaced: Reflector<Trace, Trace>;
  readonly #kinds: Reflector<Trace, Trace>[];
  readonly #restorations = new WorkQueue((namespace) => this.#restore(namespace));

  constructor(client: KubeClient, quota = NO_QUOTA) {
    this.#quota = quota;
    this.#namespaced = new Reflector(client, {
      path: ALL_TRACES_PATH,
      keep: (raw: Trace) => this.#keep(raw),
    });
    this.#kinds = [
      this.#namespaced,
      new Reflector(client, { path: collectionPath(undefined), keep: trimTrace }),
    ];
    for (const kind of this.#kinds)
      kind.changed.listen((trace, previous) => {
        this.#index(trace, previous);
        this.changed.emit(trace, previous);
      });
    this.synced = Promise.all(this.#kinds.map((kind) => kind.synced));
  }

  stop(): void {
    for (const kind of this.#kinds) kind.stop();
  }

  all(): Trace[] {
    return [...this.#byUid.values()];
  }

  withUid(uid: string): Trace | undefined {
    return this.#byUid.get(uid);
  }

  get(ref: TraceRef | string): Trace | undefined {
    const key = typeof ref === "string" ? ref : keyOf(ref);
    return this.#kinds.map((kind) => kind.items.get(key)).find(Boolean);
  }

  countIn(namespace: string): number {
    return this.#byNamespace.get(namespace)?.traces.size ?? 0;
  }

  /** Without a namespace, this gives every ClusterTraceGadget. */
  withinQuota(namespace: string | undefined): Trace[] {
    return [...this.#uidsWithinQuota(namespace)].flatMap((uid) => this.#byUid.get(uid) ?? []);
  }

  isWithinQuota({ metadata }: Trace): boolean {
    return this.#uidsWithinQuota(metadata.namespace).has(metadata.uid);
  }

  #uidsWithinQuota(namespace: string | undefined): Set<string> {
    const siblings = this.#byNamespace.get(namespace);
    if (!siblings) return new Set();
    const { limit, order } = namespace ? this.#quota : NO_QUOTA;
    siblings.withinQuota ??= new Set(
      [...siblings.traces.values()]
        .sort(order)
        .slice(0, limit)
        .map(({ metadata }) => metadata.uid),
    );
    return siblings.withinQuota;
  }

  #siblingsIn(namespace: string | undefined): Siblings {
    const siblings = this.#byNamespace.get(namespace) ?? { traces: new Map(), whole: new Set() };
    this.#byNamespace.set(namespace, siblings);
    return siblings;
  }

  /**
   * Decides whether to keep a large trace in full. The quota goes by age but a list arrives by name, so this
   * is a guess, which `#restore` corrects.
   */
  #keep(raw: Trace): Trace {
    const trace = trimTrace(raw);
    if (!hasLargeSpec(trace)) return trace;
    const { whole } = this.#siblingsIn(trace.metadata.namespace);
    if (whole.size < this.#quota.limit) whole.add(trace.metadata.uid);
    return whole.has(trace.metadata.uid) ? trace : placeholderFor(trace);
  }

  #index(trace: Trace | undefined, previous: Trace | undefined): void {
    const { namespace } = (trace ?? previous)?.metadata ?? {};
    const siblings = this.#siblingsIn(namespace);
    const hasComeOrGone = trace?.metadata.uid !== previous?.metadata.uid;
    if (hasComeOrGone) siblings.withinQuota = undefined;
    if (hasComeOrGone && previous)
      for (const index of [this.#byUid, siblings.traces, siblings.whole]) index.delete(previous.metadata.uid);
    if (trace) for (const index of [this.#byUid, siblings.traces]) index.set(trace.metadata.uid, trace);
    if (siblings.traces.size === 0) this.#byNamespace.delete(namespace);
    else if (namespace && (!trace || isPlaceholder(trace))) this.#restorations.add(namespace);
  }

  async #restore(namespace: string): Promise<undefined> {
    for (const { metadata } of this.withinQuota(namespace).filter(isPlaceholder)) {
      this.#byNamespace.get(namespace)?.whole.add(metadata.uid);
      await this.#namespaced.reload(metadata);
    }
    return undefined;
  }
}

export function watchNamespaceLabels(client: KubeClient): Reflector<V1Namespace, Labels> {
  return new Reflector(client, {
    path: "/api/v1/namespaces",
    keep: (namespace: V1Namespace): Labels => namespace.metadata?.labels ?? {},
  });
}
