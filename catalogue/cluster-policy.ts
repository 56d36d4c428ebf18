import { TraceError } from "../base/error.ts";
import type { TraceSpec } from "../crds/spec.ts";
import { reachOf } from "../crds/trace.ts";
import type { Gadget } from "./catalogue.ts";
import { checkOutput } from "./export-policy.ts";
import { checkTenantBuffer, checkTenantGadget } from "./quotas.ts";
import { checkScriptPolicy } from "./script-plan.ts";
import { planTrace, type TracePlan } from "./trace-plan.ts";

/** Plans a resource by its kind's reach and by what the administrator allows. */
export async function planClusterTrace(
  { metadata, spec }: { metadata: { namespace?: string }; spec: TraceSpec },
  packaged?: Gadget,
): Promise<TracePlan> {
  const plan = await planTrace(spec, reachOf(metadata), packaged);
  if (plan.engine === "bpftrace") checkScriptPolicy(spec, plan.params);
  checkOutput(spec, metadata.namespace, plan.gadget.manifest);
  if (metadata.namespace) {
    checkTenantGadget(spec);
    checkTenantBuffer(plan.bufferBytes);
  }
  const { name, sensitive } = plan.gadget.manifest;
  if (sensitive && !process.env.SENSITIVE_GADGETS?.split(",").includes(name)) {
    throw new TraceError(
      "invalid",
      `${name} shows payloads, and is off until an administrator adds it to the chart's sensitiveGadgets`,
    );
  }
  return plan;
}
