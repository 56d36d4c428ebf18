// These functions inspect the installation through the API server alone, so they work when the gateway does not.
import type { V1APIService, V1Pod, V1PodList } from "@kubernetes/client-node";
import { hasCode, TraceError } from "../../base/error.ts";
import { GATEWAY_STATE_NAME, type GatewayState } from "../../crds/gateway-state.ts";
import { API_SERVICE_PATH, DEFAULT_GATEWAY_PORT } from "../../crds/names.ts";
import { faultOf, unreachable } from "../../kube/api-service.ts";
import type { KubeClient } from "../../kube/client.ts";

export const NOT_INSTALLED =
  "tracegadget is not installed in this cluster; install it with: " +
  "helm install tracegadget charts/tracegadget -n tracegadget --create-namespace";

/**
 * Finds the namespace in which the chart is installed. Anyone can give a pod our labels, so only the pods in this
 * namespace can be trusted to be ours.
 */
export async function chartNamespace(api: KubeClient): Promise<string> {
  const binding = await api.find<{ subjects: { namespace: string }[] }>(
    "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings/tracegadget-operator",
  );
  if (!binding?.subjects[0]) throw new TraceError("not-found", NOT_INSTALLED);
  return binding.subjects[0].namespace;
}

/** Finds a ready pod of the component. If there is none, the error says what keeps its pods from starting. */
export async function readyPod(
  api: KubeClient,
  namespace: string,
  component: "operator" | "watchdog",
): Promise<V1Pod> {
  const selector = `app.kubernetes.io/name=tracegadget,app.kubernetes.io/component=${component}`;
  const { items } = await api.get<V1PodList>(
    `/api/v1/namespaces/${namespace}/pods?labelSelector=${encodeURIComponent(selector)}`,
  );
  const pods = items.filter(({ metadata }) => !metadata?.deletionTimestamp);
  const ready = pods.find(({ status }) => status?.containerStatuses?.[0]?.ready);
  if (ready) return ready;
  const [fault] = pods.flatMap(({ status }) => {
    const { state, lastState } = status?.containerStatuses?.[0] ?? {};
    const unschedulable = status?.conditions?.find(({ reason }) => reason === "Unschedulable");
    return (state?.waiting ?? state?.terminated ?? lastState?.terminated ?? unschedulable)?.reason ?? [];
  });
  // These pods become ready as soon as they hear from the API server.
  const isCutOff = pods.some(({ status }) => status?.containerStatuses?.[0]?.state?.running);
  const hint = isCutOff
    ? "; one runs, and may be unable to reach the API server (under default-deny rules, set the chart's networkPolicy.enabled)"
    : "";
  throw new TraceError(
    "unavailable",
    `no ${component} pod is ready${fault ? ` (${fault})` : ""}${hint}; see: kubectl describe pods -n ${namespace} -l app.kubernetes.io/component=${component}`,
  );
}

/** Says why the gateway cannot be reached as an API. */
export interface Withdrawal {
  /** True if the chart's values turn the registration off, in which case nothing is wrong. */
  intended: boolean;
  /** True if the registration still stands, and so blocks the deletion of namespaces. */
  isRegistered: boolean;
  message: string;
}

/** Undefined under an older chart, which has no such ConfigMap. */
async function publishedState(api: KubeClient, namespace: string): Promise<GatewayState | undefined> {
  const map = await api.find<{ data?: GatewayState }>(
    `/api/v1/namespaces/${namespace}/configmaps/${GATEWAY_STATE_NAME}`,
  );
  return map && (map.data ?? {});
}

/**
 * Finds out why a registered gateway does not answer. The registration's condition says so once the API server
 * has checked; until then there is only `detail`, the failure of our own request.
 */
export async function explainOutage(api: KubeClient, detail: string): Promise<Withdrawal> {
  const fault = await Promise.all([
    api.find<V1APIService>(API_SERVICE_PATH),
    chartNamespace(api).then((namespace) => publishedState(api, namespace)),
  ]).then(
    ([registration, state]) => {
      const port = Number(state?.port ?? DEFAULT_GATEWAY_PORT);
      return (registration && faultOf(registration, port)) ?? unreachable(detail, port);
    },
    (error: unknown) => {
      if (!hasCode(error, "forbidden")) throw error;
      return `the API server says: ${detail}`;
    },
  );
  return { intended: false, isRegistered: true, message: `the gateway's API is unavailable, as ${fault}` };
}

/** Finds out why the gateway is not registered, from the ConfigMap in which the operator publishes that. */
export async function explainWithdrawal(api: KubeClient): Promise<Withdrawal> {
  const because = (explanation: string, intended = false): Withdrawal => ({
    intended,
    isRegistered: false,
    message: `the gateway is not registered as an API, as ${explanation}`,
  });
  try {
    const namespace = await chartNamespace(api);
    const state = await publishedState(api, namespace);
    if (!state) return because("aggregation is off or the operator is gone", true);
    const { aggregation, withdrawn } = state;
    if (aggregation === "off") return because("aggregation is off", true);
    if (withdrawn === undefined) return because(`no operator has started in namespace ${namespace} yet`);
    return because(withdrawn || "its APIService was deleted and no operator has restored it yet");
  } catch (error) {
    if (!hasCode(error, "forbidden")) throw error;
    return because(
      "the operator is down or out of the API server's reach, or aggregation is off (an administrator's `doctor` says which)",
    );
  }
}
