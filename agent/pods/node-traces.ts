import type { V1Node, V1Pod } from "@kubernetes/client-node";
import { log } from "../../base/service.ts";
import { Signal } from "../../base/signal.ts";
import type { Labels } from "../../crds/label-selector.ts";
import type { TraceReport } from "../../crds/node-report.ts";
import { pinnedDigest, selectsNode, type Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { podInfo } from "../../kube/pod-info.ts";
import { keyOf, Reflector } from "../../kube/reflector.ts";
import { TraceStore, watchNamespaceLabels } from "../../kube/trace-store.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { PackageShelf } from "./package-shelf.ts";
import type { PodIndex } from "./pod-index.ts";
import { PodScope } from "./pod-scope.ts";
import { TraceRunner } from "./trace-runner.ts";

/** Runs every trace in the cluster on this node, and drops each when it is no longer there. */
export class NodeTraces {
  readonly changed = new Signal();
  /** By trace UID. */
  readonly runners = new Map<string, TraceRunner>();
  readonly packages = new PackageShelf();
  readonly #index: PodIndex;
  readonly #replayBytes: number;
  readonly #namespaces: ReadonlyMap<string, Labels>;
  readonly #node: Reflector<V1Node, Labels>;

  /** Resolves once the pods are known, so that no trace starts with half a selection. */
  static async start(client: KubeClient, index: PodIndex, replayBytes: number): Promise<NodeTraces> {
    const pods = new Reflector(client, {
      path: "/api/v1/pods",
      fieldSelector: `spec.nodeName=${index.node}`,
      keep: (pod: V1Pod) => podInfo(pod),
    });
    const node = new Reflector(client, {
      path: "/api/v1/nodes",
      fieldSelector: `metadata.name=${index.node}`,
      keep: (raw: V1Node): Labels => raw.metadata?.labels ?? {},
    });
    const namespaces = watchNamespaceLabels(client);
    const store = new TraceStore(client);
    pods.changed.listen((pod, previous) => {
      // The cgroup of a container in this status exists already.
      index.tree.refresh();
      index.update(pod, previous);
    });
    await Promise.all([pods.synced, node.synced, namespaces.synced, store.synced]);

    const traces = new NodeTraces(index, replayBytes, namespaces.items, node);
    const updateScopes = (): void => {
      for (const runner of traces.runners.values()) runner.scope.update();
    };
    const applyAll = (): void => {
      for (const trace of store.all()) traces.#apply(trace);
    };
    index.changed.listen(updateScopes);
    namespaces.changed.listen(updateScopes);
    node.changed.listen(applyAll);
    const keepPinnedPackages = (): void =>
      traces.packages.keepOnly(new Set(store.all().flatMap((trace) => pinnedDigest(trace) ?? [])));
    traces.packages.stocked.listen(applyAll);
    store.changed.listen((trace, previous) => {
      keepPinnedPackages();
      if (previous && previous.metadata.uid !== trace?.metadata.uid) traces.#remove(previous);
      if (trace) traces.#apply(trace);
    });
    keepPinnedPackages();
    applyAll();
    return traces;
  }

  private constructor(
    index: PodIndex,
    replayBytes: number,
    namespaces: ReadonlyMap<string, Labels>,
    node: Reflector<V1Node, Labels>,
  ) {
    this.#index = index;
    this.#replayBytes = replayBytes;
    this.#namespaces = namespaces;
    this.#node = node;
  }

  reports(): Record<string, TraceReport> {
    return Object.fromEntries([...this.runners].map(([uid, runner]) => [uid, runner.report()]));
  }

  #apply(trace: Trace): void {
    const runner = this.runners.get(trace.metadata.uid) ?? this.#add(trace);
    runner.update(trace, selectsNode(trace.spec, this.#node.items.get(this.#index.node) ?? {}));
  }

  #add(trace: Trace): TraceRunner {
    const traceLog = new TraceLog(this.#index.node, this.#replayBytes);
    const runner = new TraceRunner(
      traceLog,
      new PodScope(this.#index, this.#namespaces, trace),
      this.packages,
    );
    runner.changed.listen(() => this.changed.emit());
    // The gateway opens a stream to this node once there is something to read.
    const stopListening = traceLog.appended.listen(() => {
      stopListening();
      this.changed.emit();
    });
    this.runners.set(trace.metadata.uid, runner);
    return runner;
  }

  #remove({ metadata }: Trace): void {
    const runner = this.runners.get(metadata.uid);
    this.runners.delete(metadata.uid);
    void runner?.remove().then(() => {
      log.info({ trace: keyOf(metadata) }, "trace removed");
      this.changed.emit();
    });
  }
}
