import type { V1Pod } from "@kubernetes/client-node";
import type { Labels } from "../crds/label-selector.ts";

export interface ContainerInfo {
  name: string;
  /** Without the runtime's prefix, such as containerd://. */
  id: string;
  image: string | undefined;
  running: boolean;
}

/** What tracing needs to know of a pod. */
export interface PodInfo {
  name: string;
  namespace: string;
  uid: string;
  /** The UID in the pod's cgroup name, which for a static pod is not its mirror's. */
  cgroupUid: string;
  node: string | undefined;
  labels: Labels;
  owner: { kind: string; name: string } | undefined;
  containerNames: string[];
  /** Each container's current run and the one before. */
  containers: ContainerInfo[];
}

/** A Deployment names its ReplicaSets after itself and the template's hash, so no lookup is needed. */
function ownerOf({ metadata }: V1Pod): PodInfo["owner"] {
  const owner = metadata?.ownerReferences?.find(({ controller }) => controller);
  const suffix = `-${metadata?.labels?.["pod-template-hash"]}`;
  if (owner?.kind === "ReplicaSet" && owner.name.endsWith(suffix)) {
    return { kind: "Deployment", name: owner.name.slice(0, -suffix.length) };
  }
  return owner && { kind: owner.kind, name: owner.name };
}

export function podInfo(pod: V1Pod): PodInfo {
  const { metadata = {}, spec, status = {} } = pod;
  const declared = [spec?.initContainers, spec?.containers, spec?.ephemeralContainers].flatMap(
    (list) => list ?? [],
  );
  const statuses = [
    status.initContainerStatuses,
    status.containerStatuses,
    status.ephemeralContainerStatuses,
  ];
  const containers = statuses
    .flatMap((list) => list ?? [])
    .flatMap(({ name, containerID, state, lastState }) =>
      [containerID, lastState?.terminated?.containerID]
        .filter((id) => id !== undefined)
        .map((id) => ({
          name,
          id: id.replace(/^.*:\/\//, ""),
          image: declared.find((container) => container.name === name)?.image,
          running: id === containerID && state?.running !== undefined,
        })),
    );
  return {
    name: metadata.name ?? "",
    namespace: metadata.namespace ?? "",
    uid: metadata.uid ?? "",
    cgroupUid: metadata.annotations?.["kubernetes.io/config.mirror"] ?? metadata.uid ?? "",
    node: spec?.nodeName,
    labels: metadata.labels ?? {},
    owner: ownerOf(pod),
    containerNames: declared.map(({ name }) => name),
    containers,
  };
}
