// Turns the target of `run`, such as api-0 or deploy/api, into the spec's selection of pods.
import type { V1Pod } from "@kubernetes/client-node";
import { hasCode, TraceError } from "../../base/error.ts";
import { nearest, unknownName } from "../../base/suggest.ts";
import type { LabelSelector, Labels } from "../../crds/label-selector.ts";
import { podInfo } from "../../kube/pod-info.ts";
import type { TraceRequest } from "../request/trace-request.ts";
import type { Cluster } from "./cluster.ts";

const KINDS = [
  { api: "/api/v1", plural: "pods", short: "po" },
  { api: "/api/v1", plural: "services", short: "svc" },
  { api: "/apis/apps/v1", plural: "deployments", short: "deploy" },
  { api: "/apis/apps/v1", plural: "statefulsets", short: "sts" },
  { api: "/apis/apps/v1", plural: "daemonsets", short: "ds" },
  { api: "/apis/apps/v1", plural: "replicasets", short: "rs" },
  { api: "/apis/batch/v1", plural: "jobs", short: "job" },
];

interface PodOwner {
  spec?: { selector?: LabelSelector | Labels };
}

async function fetchNamed<Result>(cluster: Cluster, collection: string, name: string): Promise<Result> {
  try {
    return await cluster.get<Result>(`${collection}/${encodeURIComponent(name)}`);
  } catch (error) {
    if (!hasCode(error, "not-found")) throw error;
    const list = await cluster
      .get<{ items: V1Pod[] }>(`${collection}?limit=500`)
      .catch(() => ({ items: [] }));
    const [guess] = nearest(
      name,
      list.items.map(({ metadata }) => metadata?.name ?? ""),
    );
    const namespace = collection.split("/").at(-2);
    throw new TraceError(
      "invalid",
      `${error.message} in namespace ${namespace}${guess ? `; did you mean "${guess}"?` : ""}`,
    );
  }
}

function checkContainers({ spec }: TraceRequest, pod: V1Pod | undefined): void {
  const known = pod ? podInfo(pod).containerNames : [];
  const stray = spec.containers?.find((name) => !known.includes(name));
  if (pod && stray !== undefined) throw new TraceError("invalid", unknownName("container", stray, known));
}

/**
 * Makes the request select the target's pods. If `verify` is false, a pod's name is not looked up, so that
 * `--dry-run` needs no cluster.
 */
export async function selectTarget(
  cluster: Cluster,
  request: TraceRequest,
  target: string | undefined,
  { verify = true },
): Promise<void> {
  if (target === undefined) return;
  const { namespace } = request.metadata;
  if (!namespace)
    throw new TraceError("invalid", `${target} is in one namespace; use -n instead of -A, or select with -l`);
  const [given = "", name = ""] = target.includes("/") ? target.split("/", 2) : ["pod", target];
  const word = given.toLowerCase().replace(/\..*/, "");
  const kind = KINDS.find(({ plural, short }) => [plural, plural.slice(0, -1), short].includes(word));
  if (!kind)
    throw new TraceError(
      "invalid",
      unknownName(
        "kind",
        given,
        KINDS.map(({ plural }) => plural.slice(0, -1)),
      ),
    );
  if (!name) throw new TraceError("invalid", `${target} lacks a name, as in deploy/api`);
  const collection = `${kind.api}/namespaces/${encodeURIComponent(namespace)}/${kind.plural}`;

  if (kind.plural === "pods") {
    request.spec.pods = [name];
    if (!verify) return;
    // A user may be allowed to trace pods without being allowed to read them, so a refusal is not an error.
    const pod = await fetchNamed<V1Pod>(cluster, collection, name).catch((error: unknown) => {
      if (hasCode(error, "forbidden")) return undefined;
      throw error;
    });
    checkContainers(request, pod);
    return;
  }
  if (request.spec.selector)
    throw new TraceError("invalid", `give either ${target} or a label selector, not both`);
  // Container names are not checked here, because injected sidecars do not appear in a workload's template.
  const { selector } = (await fetchNamed<PodOwner>(cluster, collection, name)).spec ?? {};
  if (!selector) throw new TraceError("invalid", `${target} has no selector; select its pods with -l`);
  request.spec.selector =
    kind.plural === "services" ? { matchLabels: selector as Labels } : (selector as LabelSelector);
}
