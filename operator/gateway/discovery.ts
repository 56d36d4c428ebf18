// The discovery documents that the API server fetches from an aggregated API. Without them, namespace
// deletion stalls.
import { API_VERSION_NAME, STREAM_API_PATH, STREAM_GROUP } from "../../crds/names.ts";

const groupVersion = `${STREAM_GROUP}/${API_VERSION_NAME}`;
const version = { groupVersion, version: API_VERSION_NAME };
const group = { name: STREAM_GROUP, versions: [version], preferredVersion: version };

// The subresource must be called `log`, because the API server exempts only a few names from its request
// timeout.
const RESOURCES = [
  { name: "tracegadgets", subresource: "log", kind: "TraceLog", namespaced: true, verbs: ["get"] },
  { name: "clustertracegadgets", subresource: "log", kind: "TraceLog", namespaced: false, verbs: ["get"] },
  { name: "nodechecks", subresource: undefined, kind: "NodeCheck", namespaced: false, verbs: ["list"] },
];

const resourceList = {
  kind: "APIResourceList",
  apiVersion: "v1",
  groupVersion,
  resources: RESOURCES.map(({ name, subresource, ...rest }) => ({
    name: subresource ? `${name}/${subresource}` : name,
    singularName: subresource ? "" : rest.kind.toLowerCase(),
    ...rest,
  })),
};

const aggregatedResources = RESOURCES.map(({ name, subresource, kind, namespaced, verbs }) => {
  const responseKind = { group: STREAM_GROUP, version: API_VERSION_NAME, kind };
  const scope = namespaced ? "Namespaced" : "Cluster";
  // A parent with an empty kind stays out of kubectl's list, where it would shadow the CRD of that name.
  const parent = { singularResource: "", responseKind: { group: "", version: "", kind: "" }, verbs: [] };
  return subresource
    ? { resource: name, scope, ...parent, subresources: [{ subresource, responseKind, verbs }] }
    : { resource: name, scope, singularResource: kind.toLowerCase(), responseKind, verbs };
});

const aggregatedList = {
  kind: "APIGroupDiscoveryList",
  apiVersion: "apidiscovery.k8s.io/v2",
  metadata: {},
  items: [
    {
      metadata: { name: STREAM_GROUP },
      versions: [{ version: API_VERSION_NAME, freshness: "Current", resources: aggregatedResources }],
    },
  ],
};

export function discoveryDocument(
  path: string,
  accept: string,
): { body: object; contentType?: string } | undefined {
  if (path === STREAM_API_PATH) return { body: resourceList };
  if (path === `/apis/${STREAM_GROUP}`) return { body: { kind: "APIGroup", apiVersion: "v1", ...group } };
  if (path !== "/apis") return undefined;
  if (!/v=v2;as=APIGroupDiscoveryList/.test(accept))
    return { body: { kind: "APIGroupList", apiVersion: "v1", groups: [group] } };
  return {
    body: aggregatedList,
    contentType: "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList",
  };
}
