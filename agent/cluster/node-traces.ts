import type { V1ContainerStateTerminated, V1Node, V1Pod } from "@kubernetes/client-node";
import { messageOf } from "../../base/error.ts";
import { parseSizeBytes } from "../../base/quantities.ts";
import { log } from "../../base/service.ts";
import { Signal } from "../../base/signal.ts";
import { sleep } from "../../base/timing.ts";
import { configuredQuotas, olderFirst } from "../../catalogue/quotas.ts";
import type { Labels } from "../../crds/label-selector.ts";
import type { TraceReport } from "../../crds/node-report.ts";
import { isActive, pinnedDigest, selectsNode, selectsPod, type Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { type PodInfo, podInfo } from "../../kube/pod-info.ts";
import { keyOf, Reflector } from "../../kube/reflector.ts";
import { TraceStore, watchNamespaceLabels } from "../../kube/trace-store.ts";
import { NodeServices } from "../engines/common/node-services.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { admitTraces } from "./admission.ts";
import { ROUND_MS, SampleSchedule } from "./cpu-budget.ts";
import { PackageShelf } from "./package-shelf.ts";
import type { PodIndex } from "./pod-index.ts";
import { PodScope } from "./pod-scope.ts";
import { Strikes } from "./strikes.ts";
import { TraceRunner } from "./trace-runner.ts";
import { workFor } from "./work-mark.ts";

/** A log compresses its older records once the node's other logs take this much memory. */
const CROWDED_BYTES = 4 * 1024 * 1024;

export interface AgentSettings {
  replayBytes: number;
  /** The UID of the agent's own pod. */
  podUid: string;
  /** A folder that survives a restart of the agent's container. */
  stateFolder: string;
}

interface Watches {
  pods: Reflector<V1Pod, PodInfo>;
  node: Reflector<V1Node, Labels>;
  namespaces: ReturnType<typeof watchNamespaceLabels>;
  store: TraceStore;
}

/** Runs the cluster's traces on this node, within its quotas, and drops each when it is no longer there. */
export class NodeTraces {
  readonly changed = new Signal();
  /** By trace UID. */
  readonly runners = new Map<string, TraceRunner>();
  readonly packages = new PackageShelf();
  readonly #quotas = configuredQuotas();
  readonly #budgetCores = Number.parseInt(this.#quotas.cpuPerTrace, 10) / 1000;
  readonly #index: PodIndex;
  readonly #replayBytes: number;
  readonly #watches: Watches;
  readonly #strikes: Strikes;
  readonly #services: NodeServices;

  /** Resolves once the pods are known, so that no trace starts with half a selection. */
  static async start(client: KubeClient, index: PodIndex, settings: AgentSettings): Promise<NodeTraces> {
    let lastEnd: V1ContainerStateTerminated | undefined;
    const pods = new Reflector(client, {
      path: "/api/v1/pods",
      fieldSelector: `spec.nodeName=${index.node}`,
      keep: (pod: V1Pod) => {
        if (pod.metadata?.uid === settings.podUid) {
          const own = pod.status?.containerStatuses?.find(({ name }) => name === "agent");
          lastEnd = own?.state?.terminated ?? own?.lastState?.terminated;
        }
        return podInfo(pod);
      },
    });
    const node = new Reflector(client, {
      path: "/api/v1/nodes",
      fieldSelector: `metadata.name=${index.node}`,
      keep: (raw: V1Node): Labels => raw.metadata?.labels ?? {},
    });
    const namespaces = watchNamespaceLabels(client);
    const store = new TraceStore(client, { limit: configuredQuotas().tracesPerNamespace, order: olderFirst });
    pods.changed.listen((pod, previous) => {
      // A container's cgroup is made before its status is published, so read the kernel's changes first.
      index.tree.refresh();
      index.update(pod, previous);
    });
    await Promise.all([pods.synced, node.synced, namespaces.synced, store.synced]);
    const strikes = await Strikes.open(settings.stateFolder, () => lastEnd);
    return new NodeTraces(index, settings.replayBytes, { pods, node, namespaces, store }, strikes);
  }

  private constructor(index: PodIndex, replayBytes: number, watches: Watches, strikes: Strikes) {
    this.#strikes = strikes;
    this.#services = new NodeServices({ hierarchy: index.tree.hierarchy, isOwnCommand: false });
    this.#index = index;
    this.#replayBytes = replayBytes;
    this.#watches = watches;
    const { pods, node, namespaces, store } = watches;
    const updateScopes = (): void => {
      for (const runner of this.runners.values()) runner.scope.update();
    };
    for (const labelled of [pods, namespaces])
      labelled.changing.listen(() => {
        for (const runner of this.runners.values()) runner.flush();
      });
    index.changed.listen(updateScopes);
    namespaces.changed.listen(updateScopes);
    for (const source of [pods, node, namespaces, store]) source.changed.listen(() => this.#admit());
    this.packages.stocked.listen(() => this.#admit(true));
    this.#admit();
    void this.#keepBudgets();
  }

  reports(): Record<string, TraceReport> {
    return Object.fromEntries([...this.runners].map(([uid, runner]) => [uid, runner.report()]));
  }

  #admit(evenUnchanged = false): void {
    const { pods, node, namespaces, store } = this.#watches;
    const traces = store.all();
    this.packages.keepOnly(new Set(traces.flatMap((trace) => pinnedDigest(trace) ?? [])));
    const candidates = traces.map((trace) => ({
      trace,
      isWanted: isActive(trace) && selectsNode(trace.spec, node.items.get(this.#index.node) ?? {}),
      hasPods:
        trace.spec.host === true ||
        pods.items.values().some((pod) => selectsPod(trace, pod, namespaces.items.get(pod.namespace) ?? {})),
      isLoaded: this.runners.get(trace.metadata.uid)?.admission === "load",
      objection: this.#strikes.objection(trace),
    }));
    const admissions = admitTraces(candidates, this.#quotas);
    for (const uid of this.runners.keys()) if (!admissions.has(uid)) this.#remove(uid);
    for (const trace of traces) {
      const runner = this.runners.get(trace.metadata.uid) ?? this.#add(trace);
      runner.update(trace, admissions.get(trace.metadata.uid) ?? "off", evenUnchanged);
    }
  }

  #add(trace: Trace): TraceRunner {
    const traceLog: TraceLog = new TraceLog(this.#index.node, this.#replayBytes, () =>
      this.#isCrowded(traceLog),
    );
    const scope = new PodScope(this.#index, this.#watches.namespaces.items, trace);
    // All traces share the watch on cgroups, so the one that happens to start it must not own it.
    const follow = scope.follow.bind(scope);
    scope.follow = () => workFor(undefined, follow);
    const runner = new TraceRunner(traceLog, scope, {
      services: this.#services,
      packages: this.packages,
      strikes: this.#strikes,
      budgetCores: this.#budgetCores,
      podExists: ({ k8s }) =>
        !k8s ||
        this.#watches.pods.items.get(keyOf({ namespace: k8s.namespace, name: k8s.podName }))?.uid ===
          k8s.podUid,
    });
    runner.changed.listen(() => this.changed.emit());
    // The gateway opens a stream to this node once there is something to read.
    const stopListening = traceLog.appended.listen(() => {
      stopListening();
      this.changed.emit();
    });
    this.runners.set(trace.metadata.uid, runner);
    log.debug({ trace: keyOf(trace.metadata) }, "trace seen");
    return runner;
  }

  #remove(uid: string): void {
    const runner = this.runners.get(uid);
    this.runners.delete(uid);
    void runner?.remove().then(() => this.changed.emit());
  }

  /** A log's own memory does not count, so a lone busy trace spends no time on compression. */
  #isCrowded(traceLog: TraceLog): boolean {
    const bytes = this.runners.values().reduce((sum, runner) => sum + runner.log.recordMemoryBytes, 0);
    return bytes - traceLog.recordMemoryBytes > CROWDED_BYTES;
  }

  /** Logs that need less than an equal share leave the rest to the others. */
  #shareReplayMemory(): void {
    const logs = Array.from(this.runners.values(), (runner) => runner.log).sort((a, b) => a.bytes - b.bytes);
    let roomBytes = parseSizeBytes(this.#quotas.replayPerNode) ?? 0;
    for (const [index, traceLog] of logs.entries()) {
      traceLog.limitTo(Math.min(this.#replayBytes, roomBytes / (logs.length - index)));
      roomBytes -= traceLog.bytes;
    }
  }

  async #keepBudgets(): Promise<never> {
    const schedule = new SampleSchedule(this.#budgetCores);
    for (let lastMs = performance.now(); ; ) {
      await sleep(ROUND_MS);
      this.#shareReplayMemory();
      const metered = [...this.runners.values()].flatMap((runner) =>
        runner.meter ? [{ runner, meter: runner.meter, userMs: runner.meter.takeUserMs() }] : [],
      );
      const [meters, userCores] = [
        metered.map(({ meter }) => meter),
        metered.map(({ userMs }) => userMs / ROUND_MS),
      ];
      const cores = await schedule.kernelCores(meters, userCores).catch((error: unknown) => {
        log.warn(`cannot measure the traces' kernel time: ${messageOf(error)}`);
        return [];
      });
      const elapsedMs = performance.now() - lastMs;
      lastMs += elapsedMs;
      for (const [index, { runner, userMs }] of metered.entries())
        runner.charge(userMs + (cores[index] ?? 0) * elapsedMs, elapsedMs);
    }
  }
}
