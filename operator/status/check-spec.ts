// Whether a trace can run, which for a package is known only once it is pulled.
import { hasCode } from "../../base/error.ts";
import type { Gadget } from "../../catalogue/catalogue.ts";
import { planClusterTrace } from "../../catalogue/cluster-policy.ts";
import { gadgetIn } from "../../catalogue/package-format.ts";
import { scriptPolicy } from "../../catalogue/script-plan.ts";
import { packageReference } from "../../crds/spec.ts";
import { pinnedDigest, type Trace } from "../../crds/trace.ts";
import type { Pull } from "../packages/package-puller.ts";
import type { SpecCheck } from "./summarize.ts";

async function checkPlan(trace: Trace, packaged?: Gadget): Promise<SpecCheck> {
  try {
    const { gadget, engine } = await planClusterTrace(trace, packaged);
    if (engine === "bpftrace") return { defaultDuration: scriptPolicy().maxDuration };
    // A snapshot is done by the time that it is ready.
    return gadget.manifest.snapshot.length > 0 ? { defaultDuration: "1ms" } : {};
  } catch (error) {
    if (hasCode(error, "invalid")) return { refusal: { reason: "InvalidSpec", message: error.message } };
    // Trying again would cost the same, and tell the user nothing.
    if (error instanceof RangeError)
      return {
        refusal: { reason: "InvalidSpec", message: `the spec is too complex to check: ${error.message}` },
      };
    throw error;
  }
}

export async function checkSpec(trace: Trace, pull: Pull | undefined): Promise<SpecCheck> {
  const reference = packageReference(trace.spec);
  if (!reference) return checkPlan(trace);
  if (pull?.state === "pulled") {
    const check = await checkPlan(trace, gadgetIn(pull.package));
    return { ...check, package: { reference, digest: pull.package.digest } };
  }
  if (pull?.state === "failed" && !pull.transient)
    return { refusal: { reason: "PackageRefused", message: pull.message } };
  // A new leader checks again what is pinned. A registry that is away must not stop what runs.
  if (pinnedDigest(trace))
    return { package: trace.status?.package, defaultDuration: trace.status?.defaultDuration };
  return { waiting: pull?.state === "failed" ? pull.message : `pulling ${reference}` };
}
