// Identifies and authorises the gateway's callers. The API server authenticates a user and names them in
// headers, which are trusted only on a connection made with its front-proxy certificate:
// https://kubernetes.io/docs/tasks/extend-kubernetes/configure-aggregation-layer/
import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import type { V1ConfigMap, V1ResourceAttributes } from "@kubernetes/client-node";
import { TraceError } from "../../base/error.ts";
import { STREAM_GROUP } from "../../crds/names.ts";
import type { KubeClient } from "../../kube/client.ts";

export interface Caller {
  user: string;
  uid: string | undefined;
  groups: string[];
  extra: Record<string, string[]>;
}

export function frontProxyAuthority(config: V1ConfigMap | undefined): string {
  return config?.data?.["requestheader-client-ca-file"] ?? "";
}

export function identifyCaller(request: IncomingMessage, config: V1ConfigMap | undefined): Caller {
  const listed = (key: string): string[] =>
    (JSON.parse(config?.data?.[`requestheader-${key}`] ?? "[]") as string[] | null) ?? [];
  const socket = request.socket as TLSSocket;
  const allowedNames = listed("allowed-names");
  const proxyName = socket.getPeerCertificate().subject?.CN;
  const trusted = socket.authorized && frontProxyAuthority(config) !== "" && proxyName !== undefined;
  if (!trusted || (allowedNames.length > 0 && !allowedNames.includes(String(proxyName)))) {
    throw new TraceError("forbidden", "the gateway takes requests from the API server only");
  }
  // Node reads header bytes as Latin-1, and `headers` would join groups with commas.
  const valuesOf = (name: string): string[] =>
    (request.headersDistinct[name.toLowerCase()] ?? []).map((value) =>
      Buffer.from(value, "latin1").toString(),
    );
  const [user] = listed("username-headers").flatMap(valuesOf);
  if (!user) throw new TraceError("forbidden", "the request names no user");
  const extra = listed("extra-headers-prefix").flatMap((prefix) =>
    Object.keys(request.headersDistinct)
      .filter((name) => name.startsWith(prefix.toLowerCase()))
      .map((name) => [decodeURIComponent(name.slice(prefix.length)), valuesOf(name)] as const),
  );
  const [uid] = listed("uid-headers").flatMap(valuesOf);
  return { user, uid, groups: listed("group-headers").flatMap(valuesOf), extra: Object.fromEntries(extra) };
}

export async function authorize(
  client: KubeClient,
  caller: Caller,
  right: V1ResourceAttributes,
): Promise<void> {
  const { status } = await client.send<{ status: { allowed: boolean } }>(
    "POST",
    "/apis/authorization.k8s.io/v1/subjectaccessreviews",
    {
      spec: { ...caller, resourceAttributes: { ...right, group: STREAM_GROUP } },
    },
  );
  if (status.allowed) return;
  const resource = [right.resource, right.subresource].filter(Boolean).join("/");
  throw new TraceError(
    "forbidden",
    `user "${caller.user}" may not ${right.verb} ${resource} in ${STREAM_GROUP}`,
  );
}
