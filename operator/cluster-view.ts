import type {
  V1ConfigMap,
  V1DaemonSet,
  V1Namespace,
  V1Node,
  V1Pod,
  V1Secret,
  V1Service,
} from "@kubernetes/client-node";
import { configuredQuotas, olderFirst } from "../catalogue/quotas.ts";
import { PORT_FORWARD_SECRET } from "../crds/gateway-state.ts";
import type { Labels } from "../crds/label-selector.ts";
import { selectsNode, selectsPod, type Trace } from "../crds/trace.ts";
import type { KubeClient } from "../kube/client.ts";
import { type KubeObject, Reflector } from "../kube/reflector.ts";
import { TraceStore, watchNamespaceLabels } from "../kube/trace-store.ts";
import { AddressBook, type Holder, holderOf } from "./address-book.ts";
import { AGENT_NAME, AGENT_SECRET, OPERATOR_SECRET } from "./names.ts";

/**
 * The most label data that is kept for a pod, measured as JSON. Kubernetes lets a pod have a megabyte of
 * labels.
 */
const MAX_LABELS_LENGTH = 4096;

export interface NodeInfo {
  name: string;
  labels: Labels;
  ready: boolean;
  kernel: string;
  holder: Holder;
}

export interface PodSummary {
  name: string;
  namespace: string;
  /** Undefined if there are too many to keep. */
  labels: Labels | undefined;
  node: string | undefined;
  running: boolean;
  holder: Holder;
  /** Set for our own agents only. */
  agent?: AgentPod;
}

export interface AgentPod {
  uid: string;
  address: string | undefined;
  ready: boolean;
  terminating: boolean;
  /** Why the pod cannot start, if waiting will not help. */
  fault: string | undefined;
}

function hasCondition(conditions: { type: string; status: string }[] | undefined, type: string): boolean {
  return conditions?.some((condition) => condition.type === type && condition.status === "True") ?? false;
}

function agentPodOf({ metadata = {}, status = {} }: V1Pod): AgentPod {
  const waiting = status.containerStatuses?.[0]?.state?.waiting;
  const unschedulable = status.conditions?.find(({ reason }) => reason === "Unschedulable");
  const fault = waiting && waiting.reason !== "ContainerCreating" ? waiting : unschedulable;
  return {
    uid: metadata.uid ?? "",
    address: status.podIP,
    ready: hasCondition(status.conditions, "Ready"),
    terminating: metadata.deletionTimestamp !== undefined,
    fault: fault && [fault.reason, fault.message].filter(Boolean).join(": "),
  };
}

/** Until it is scheduled, a DaemonSet's pod names its node only in its affinity. */
function intendedNode({ spec }: V1Pod): string | undefined {
  const terms =
    spec?.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  return terms?.[0]?.matchFields?.[0]?.values?.[0];
}

function summarizePod(pod: V1Pod, ownNamespace: string): PodSummary {
  const { name = "", namespace = "", labels = {}, ownerReferences } = pod.metadata ?? {};
  const isAgent =
    namespace === ownNamespace &&
    ownerReferences?.some((owner) => owner.kind === "DaemonSet" && owner.name === AGENT_NAME);
  const running = pod.status?.phase !== "Succeeded" && pod.status?.phase !== "Failed";
  const addresses = running && !pod.spec?.hostNetwork ? pod.status?.podIPs?.map(({ ip }) => ip) : [];
  return {
    name,
    namespace,
    labels: JSON.stringify(labels).length <= MAX_LABELS_LENGTH ? labels : undefined,
    holder: holderOf("pod", pod.metadata, addresses),
    node: pod.spec?.nodeName ?? (isAgent ? intendedNode(pod) : undefined),
    running,
    agent: isAgent ? agentPodOf(pod) : undefined,
  };
}

function summarizeNode({ metadata, status }: V1Node): NodeInfo {
  return {
    name: metadata?.name ?? "",
    labels: metadata?.labels ?? {},
    ready: hasCondition(status?.conditions, "Ready"),
    kernel: status?.nodeInfo?.kernelVersion ?? "",
    holder: holderOf(
      "node",
      metadata,
      status?.addresses?.map(({ address }) => address),
    ),
  };
}

/** Watches a single object by name, for resources where the operator's role allows no more. */
class Single<Raw extends KubeObject> extends Reflector<Raw, Raw> {
  constructor(client: KubeClient, path: string, name: string) {
    super(client, { path, fieldSelector: `metadata.name=${name}`, keep: (raw) => raw });
  }

  get current(): Raw | undefined {
    return this.items.values().next().value;
  }
}

/**
 * Everything that the operator watches in the cluster. Every replica keeps a view, because every replica
 * serves streams.
 */
export class ClusterView {
  readonly namespace: string;
  readonly traces: TraceStore;
  readonly namespaces: ReturnType<typeof watchNamespaceLabels>;
  readonly nodes: Reflector<V1Node, NodeInfo>;
  readonly pods: Reflector<V1Pod, PodSummary>;
  readonly addresses = new AddressBook();
  readonly daemonSet: Single<V1DaemonSet>;
  readonly ownNamespace: Single<V1Namespace>;
  readonly operatorSecret: Single<V1Secret>;
  readonly agentSecret: Single<V1Secret>;
  /** `synced` does not wait for this Secret, because older charts do not have it. */
  readonly portForwardSecret: Single<V1Secret>;
  /** How to recognise the API server when it forwards a request. */
  readonly frontProxy: Single<V1ConfigMap>;
  readonly synced: Promise<unknown>;
  readonly #podsByNamespace = new Map<string, Set<PodSummary>>();

  constructor(client: KubeClient, namespace: string) {
    const secrets = `/api/v1/namespaces/${namespace}/secrets`;
    this.namespace = namespace;
    this.traces = new TraceStore(client, { limit: configuredQuotas().tracesPerNamespace, order: olderFirst });
    this.namespaces = watchNamespaceLabels(client);
    this.nodes = new Reflector(client, { path: "/api/v1/nodes", keep: summarizeNode });
    this.pods = new Reflector(client, {
      path: "/api/v1/pods",
      keep: (pod: V1Pod) => summarizePod(pod, namespace),
    });
    const services = new Reflector(client, {
      path: "/api/v1/services",
      keep: ({ metadata, spec }: V1Service) => ({ holder: holderOf("service", metadata, spec?.clusterIPs) }),
    });
    this.pods.changed.listen((pod, previous) => {
      const siblings = this.#podsByNamespace.get((pod ?? previous)?.namespace ?? "") ?? new Set();
      if (previous) siblings.delete(previous);
      if (pod) this.#podsByNamespace.set(pod.namespace, siblings.add(pod));
      else if (siblings.size === 0) this.#podsByNamespace.delete(previous?.namespace ?? "");
    });
    const record = (now?: { holder: Holder }, before?: { holder: Holder }): void =>
      this.addresses.update(now?.holder, before?.holder);
    for (const kind of [this.nodes, this.pods, services]) kind.changed.listen(record);
    this.daemonSet = new Single(client, `/apis/apps/v1/namespaces/${namespace}/daemonsets`, AGENT_NAME);
    this.ownNamespace = new Single(client, "/api/v1/namespaces", namespace);
    this.operatorSecret = new Single(client, secrets, OPERATOR_SECRET);
    this.agentSecret = new Single(client, secrets, AGENT_SECRET);
    this.portForwardSecret = new Single(client, secrets, PORT_FORWARD_SECRET);
    this.frontProxy = new Single(
      client,
      "/api/v1/namespaces/kube-system/configmaps",
      "extension-apiserver-authentication",
    );
    const { traces, namespaces, nodes, pods, daemonSet, operatorSecret, agentSecret, frontProxy } = this;
    this.synced = Promise.all(
      [
        traces,
        namespaces,
        nodes,
        pods,
        services,
        this.ownNamespace,
        daemonSet,
        operatorSecret,
        agentSecret,
        frontProxy,
      ].map(({ synced }) => synced),
    );
  }

  /**
   * Whether a trace may select a pod. A pod whose labels were too large to keep matches any label selector
   * here; the agent on its node has the labels, and decides.
   */
  maySelect({ metadata, spec }: Trace, { name, namespace, labels }: PodSummary): boolean {
    return selectsPod(
      { metadata, spec: labels ? spec : { ...spec, selector: undefined } },
      { name, namespace, labels: labels ?? {} },
      this.namespaces.items.get(namespace) ?? {},
    );
  }

  /** The nodes that a trace runs on, each with whether it selects anything there. */
  nodesOf(trace: Trace): { node: NodeInfo; relevant: boolean }[] {
    const { namespace } = trace.metadata;
    const withPods = new Set<string | undefined>();
    for (const pod of namespace ? (this.#podsByNamespace.get(namespace) ?? []) : this.pods.items.values()) {
      if (pod.running && !withPods.has(pod.node) && this.maySelect(trace, pod)) withPods.add(pod.node);
    }
    return [...this.nodes.items.values()]
      .filter((node) => selectsNode(trace.spec, node.labels))
      .map((node) => ({ node, relevant: trace.spec.host === true || withPods.has(node.name) }));
  }
}
