export const GROUP = "tracegadget.dev";
export const API_VERSION_NAME = "v1alpha1";
export const API_VERSION = `${GROUP}/${API_VERSION_NAME}`;

/** The gateway's API group. An aggregated API cannot share the CRDs' group. */
export const STREAM_GROUP = `stream.${GROUP}`;
export const STREAM_API_PATH = `/apis/${STREAM_GROUP}/${API_VERSION_NAME}`;
export const API_SERVICE_PATH = `/apis/apiregistration.k8s.io/v1/apiservices/${API_VERSION_NAME}.${STREAM_GROUP}`;

/** Where the gateway listens under a chart that names no port. */
export const DEFAULT_GATEWAY_PORT = 8443;

/** The gateway also listens here inside its pod, for port-forwards. */
export const LOOPBACK_PORT = 8444;

/** The operator deletes a trace that has this annotation once its value stops changing. */
export const HEARTBEAT_ANNOTATION = `${GROUP}/heartbeat`;
export const HEARTBEAT_INTERVAL_MS = 10_000;

/** A trace by name. Without a namespace it is a ClusterTraceGadget. */
export interface TraceRef {
  namespace?: string;
  name: string;
}

function scopedPath(namespace: string | undefined): string {
  return namespace ? `namespaces/${encodeURIComponent(namespace)}/tracegadgets` : "clustertracegadgets";
}

export const ALL_TRACES_PATH = `/apis/${API_VERSION}/tracegadgets`;

export function collectionPath(namespace: string | undefined): string {
  return `/apis/${API_VERSION}/${scopedPath(namespace)}`;
}

export function tracePath({ namespace, name }: TraceRef): string {
  return `${collectionPath(namespace)}/${encodeURIComponent(name)}`;
}

export function logPath({ namespace, name }: TraceRef): string {
  return `${STREAM_API_PATH}/${scopedPath(namespace)}/${encodeURIComponent(name)}/log`;
}

/** In metrics and exported records, and as `logs` takes it. */
export function traceLabel({ namespace, name }: TraceRef): string {
  return namespace ? name : `ctg/${name}`;
}

export function describeRef({ namespace, name }: TraceRef): string {
  return namespace ? `tracegadget/${name} in namespace ${namespace}` : `clustertracegadget/${name}`;
}
