// Lets `kubectl apply` refuse a wrong gadget, parameter or filter, which a CRD's schema cannot know.
import type { IncomingMessage } from "node:http";
import { isDeepStrictEqual } from "node:util";
import { hasCode, TraceError } from "../../base/error.ts";
import { checkSchema } from "../../base/schema-check.ts";
import { planClusterTrace } from "../../catalogue/cluster-policy.ts";
import { packagePolicy, trustedKeys } from "../../catalogue/package-policy.ts";
import { checkTenantGadget, configuredQuotas, namespaceFull } from "../../catalogue/quotas.ts";
import { clusterTraceSpec, packageReference, type TraceSpec } from "../../crds/spec.ts";
import type { Trace } from "../../crds/trace.ts";
import { parseReference } from "../../oci/reference.ts";

/** Two objects of the API server's largest size. */
const MAX_REVIEW_BYTES = 7 * 1024 * 1024;

interface Review {
  request?: {
    uid?: string;
    namespace?: string;
    object?: { spec?: unknown };
    oldObject?: { spec?: unknown } | null;
  };
}

async function readReview(request: IncomingMessage): Promise<Review> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_REVIEW_BYTES) throw new TraceError("invalid", "the admission review is too large");
    chunks.push(chunk);
  }
  return JSON.parse(Buffer.concat(chunks).toString()) as Review;
}

async function check(namespace: string | undefined, spec: TraceSpec): Promise<void> {
  const reference = packageReference(spec);
  if (reference) {
    // A pull may take longer than the API server waits, so status judges the rest of a package.
    trustedKeys(packagePolicy(), parseReference(reference));
    if (namespace) checkTenantGadget(spec);
  } else await planClusterTrace({ metadata: { namespace }, spec });
}

export async function admit(request: IncomingMessage, traces: readonly Trace[]): Promise<object> {
  const { uid, namespace, object, oldObject } = (await readReview(request)).request ?? {};
  const answer = (response: object): object => ({
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    response: { uid, ...response },
  });
  try {
    // A trace that got in while we were away must stay editable.
    if (!isDeepStrictEqual(object?.spec, oldObject?.spec))
      await check(namespace, checkSchema(clusterTraceSpec, object?.spec, "spec"));
    const { tracesPerNamespace } = configuredQuotas();
    if (
      namespace &&
      !oldObject &&
      traces.filter(({ metadata }) => metadata.namespace === namespace).length >= tracesPerNamespace
    )
      throw new TraceError("invalid", namespaceFull(tracesPerNamespace).message);
    return answer({ allowed: true });
  } catch (error) {
    if (!hasCode(error, "invalid")) throw error;
    return answer({ allowed: false, status: { code: 400, reason: "BadRequest", message: error.message } });
  }
}
