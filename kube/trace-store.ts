import type { V1Namespace } from "@kubernetes/client-node";
import { Signal } from "../base/signal.ts";
import type { Labels } from "../crds/label-selector.ts";
import { ALL_TRACES_PATH, collectionPath, type TraceRef } from "../crds/names.ts";
import type { Trace } from "../crds/trace.ts";
import type { KubeClient } from "./client.ts";
import { keyOf, Reflector } from "./reflector.ts";

/** The traces of both kinds. */
export class TraceStore {
  readonly changed = new Signal<[trace: Trace | undefined, previous: Trace | undefined]>();
  readonly synced: Promise<unknown>;
  readonly #byUid = new Map<string, Trace>();
  readonly #kinds: Reflector<Trace, Trace>[];

  constructor(client: KubeClient) {
    this.#kinds = [ALL_TRACES_PATH, collectionPath(undefined)].map(
      (path) => new Reflector(client, { path, keep: (trace: Trace) => trace }),
    );
    for (const kind of this.#kinds)
      kind.changed.listen((trace, previous) => {
        if (previous) this.#byUid.delete(previous.metadata.uid);
        if (trace) this.#byUid.set(trace.metadata.uid, trace);
        this.changed.emit(trace, previous);
      });
    this.synced = Promise.all(this.#kinds.map((kind) => kind.synced));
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
}

export function watchNamespaceLabels(client: KubeClient): Reflector<V1Namespace, Labels> {
  return new Reflector(client, {
    path: "/api/v1/namespaces",
    keep: (namespace: V1Namespace): Labels => namespace.metadata?.labels ?? {},
  });
}
