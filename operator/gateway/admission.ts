// Lets `kubectl apply` refuse a wrong gadget, parameter or filter, which a CRD's schema cannot know.
import { isDeepStrictEqual } from "node:util";
import { hasCode, TraceError } from "../../base/error.ts";
import { checkSchema } from "../../base/schema-check.ts";
import { planClusterTrace } from "../../catalogue/cluster-policy.ts";
import { packagePolicy, trustedKeys } from "../../catalogue/package-policy.ts";
import { checkTenantGadget, configuredQuotas, namespaceFull } from "../../catalogue/quotas.ts";
import { clusterTraceSpec, packageReference, type TraceSpec } from "../../crds/spec.ts";
import type { TraceStore } from "../../kube/trace-store.ts";
import { parseReference } from "../../oci/reference.ts";

/**
 * These limits bound the response, which repeats parts of the request and stays in memory until the caller
 * reads it.
 */
const MAX_UID_LENGTH = 128;
const MAX_REFUSAL_LENGTH = 8192;

interface Review {
  request?: {
    uid?: string;
    namespace?: string;
    object?: { spec?: unknown };
    oldObject?: { spec?: unknown } | null;
  };
}

function isSame(spec: unknown, former: unknown): boolean {
  try {
    return isDeepStrictEqual(spec, former);
  } catch {
    // It is nested too deeply to compare, and so the schema will refuse it.
    return false;
  }
}

async function check(namespace: string | undefined, spec: TraceSpec): Promise<void> {
  const reference = packageReference(spec);
  if (reference) {
    // A pull may take longer than the API server waits, so the package's content is checked later and
    // reported in status.
    trustedKeys(packagePolicy(), parseReference(reference));
    if (namespace) checkTenantGadget(spec);
  } else await planClusterTrace({ metadata: { namespace }, spec });
}

export async function admit(review: unknown, traces: TraceStore): Promise<object> {
  const request = (review as Review | null)?.request;
  if (!request) throw new TraceError("invalid", "the admission review holds no request");
  const { uid, namespace, object, oldObject } = request;
  const answer = (response: object): object => ({
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    response: { uid: typeof uid === "string" ? uid.slice(0, MAX_UID_LENGTH) : undefined, ...response },
  });
  try {
    // An unchanged spec is not checked, so that an invalid trace admitted while the operator was down stays
    // editable.
    if (!isSame(object?.spec, oldObject?.spec))
      await check(namespace, checkSchema(clusterTraceSpec, object?.spec, "spec"));
    const { tracesPerNamespace } = configuredQuotas();
    if (namespace && !oldObject && traces.countIn(namespace) >= tracesPerNamespace)
      throw new TraceError("invalid", namespaceFull(tracesPerNamespace).message);
    return answer({ allowed: true });
  } catch (error) {
    if (!hasCode(error, "invalid")) throw error;
    return answer({
      allowed: false,
      status: { code: 400, reason: "BadRequest", message: error.message.slice(0, MAX_REFUSAL_LENGTH) },
    });
  }
}
