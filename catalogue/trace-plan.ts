import { TraceError } from "../base/error.ts";
import { parseDurationNs, parseSizeBytes } from "../base/quantities.ts";
import { type ProbePlacement, programName, type TraceSpec } from "../crds/spec.ts";
import type { Reach } from "../crds/trace.ts";
import type { AdHocPlan } from "./ad-hoc-plan.ts";
import { findGadget, type Gadget } from "./catalogue.ts";
import type { Filter } from "./filter.ts";
import type { Manifest } from "./manifest.ts";
import { type Params, resolveParams } from "./params.ts";
import { planScript, type ScriptPlan } from "./script-plan.ts";
import { checkInterval, onlySummarises, summarises } from "./summaries.ts";
import { isTool, toolGadget } from "./tools.ts";
import { type Part, planWhy, WHY } from "./why-plan.ts";

/** The value of `spec.gadget` that asks for a listing. A package or a folder may still have this name. */
const LISTING_TOOL = "tplist";

/** The engine that runs a trace, with what only that engine needs. */
type EngineChoice =
  | { engine: "gadget" }
  | { engine: "ad-hoc"; adHoc: AdHocPlan }
  | { engine: "bpftrace"; script: ScriptPlan }
  | { engine: "listing" }
  | { engine: "bundle"; parts: Part<CommonPlan & { engine: "gadget" }>[] };

interface CommonPlan {
  /** For the engines other than "gadget", this is a stand-in that describes their parameters and fields. */
  gadget: Gadget;
  params: Params;
  reach: Reach;
  /** The user accepts return probes that can crash a program. */
  unsafe: boolean;
  probePlacement: ProbePlacement;
  declarations: string;
  bufferBytes: number;
  filter?: Filter;
}

/** A spec that has been checked against its gadget, and is ready to run. */
export type TracePlan = CommonPlan & EngineChoice;
export type PlanFor<Engine extends TracePlan["engine"]> = Extract<TracePlan, { engine: Engine }>;

function bufferBytesOf(size: string): number {
  const bytes = parseSizeBytes(size) ?? 0;
  if (bytes < 64 * 1024 || bytes > 64 * 1024 ** 2 || !Number.isInteger(Math.log2(bytes))) {
    throw new TraceError(
      "invalid",
      `bufferSize: ${size} is not a power of two from 64Ki to 64Mi, such as 16Mi`,
    );
  }
  return bytes;
}

function gadgetOf(spec: TraceSpec, packaged: Gadget | undefined): Gadget {
  if (spec.args && spec.bpftrace === undefined)
    throw new TraceError("invalid", "args: only bpftrace uses them");
  if (spec.declarations !== undefined && !spec.argdist && !spec.trace && spec.gadget !== LISTING_TOOL)
    throw new TraceError("invalid", "declarations: only argdist and trace use them");
  if (spec.gadget === undefined || spec.gadget === LISTING_TOOL || spec.gadget === WHY)
    return toolGadget(programName(spec));
  if (isTool(spec.gadget)) {
    throw new TraceError(
      "invalid",
      `${spec.gadget} is no gadget; use the \`${spec.gadget}\` command, or put its probes in spec.${spec.gadget}`,
    );
  }
  return packaged ?? findGadget(spec.gadget);
}

function checkReach({ name, clusterOnly, totals }: Manifest, params: Params, reach: Reach): void {
  const subject = clusterOnly ? name : totals?.userStack && params.kernelStack && "kernelStack";
  if (subject && reach === "namespace")
    throw new TraceError(
      "invalid",
      `${subject} looks into the node's kernel, so it needs a ClusterTraceGadget; add -A or --cluster-scope`,
    );
}

/** Names a spec's engine without checking the spec, and so without its package. */
export function engineOf(spec: TraceSpec): TracePlan["engine"] {
  if (spec.bpftrace !== undefined) return "bpftrace";
  if (spec.argdist ?? spec.trace) return "ad-hoc";
  if (spec.gadget === WHY) return "bundle";
  return spec.gadget === LISTING_TOOL ? "listing" : "gadget";
}

async function chooseEngine(
  spec: TraceSpec,
  params: Params,
  reach: Reach,
  bufferBytes: number,
): Promise<EngineChoice> {
  const engine = engineOf(spec);
  if (engine === "bpftrace") return { engine, script: planScript(spec, params, reach) };
  if (engine === "ad-hoc") {
    // The specifiers' compiler takes time to load, and most traces do not need it.
    const { planAdHoc } = await import("./ad-hoc-plan.ts");
    return { engine, adHoc: planAdHoc(spec, params, reach) };
  }
  if (engine === "bundle") {
    const parts = await planWhy(spec, params, async (part) => {
      const plan = await planTrace(part, reach);
      return { ...plan, engine: "gadget" as const, bufferBytes: Math.min(plan.bufferBytes, bufferBytes) };
    });
    return { engine, parts };
  }
  return { engine };
}

/**
 * The one check of a spec, run by the plugin, the admission webhook, the operator and the agent.
 * `packaged` is the gadget, where the spec names a package or a folder.
 */
export async function planTrace(
  spec: TraceSpec,
  reach: Reach = "namespace",
  packaged?: Gadget,
): Promise<TracePlan> {
  const gadget = gadgetOf(spec, packaged);
  const params = resolveParams(gadget.manifest, spec.params);
  checkReach(gadget.manifest, params, reach);
  if (spec.unsafe && reach === "namespace") {
    throw new TraceError(
      "invalid",
      "unsafe: such a probe can crash other namespaces' pods that run the same file, so it needs a ClusterTraceGadget; add -A or --cluster-scope",
    );
  }
  if (spec.probePlacement === "process" && spec.bpftrace !== undefined)
    throw new TraceError(
      "invalid",
      "probePlacement: bpftrace puts a script's probes on whole files; use argdist or trace",
    );
  if (summarises(gadget.manifest)) checkInterval(params);
  if (spec.filter && onlySummarises(gadget.manifest)) {
    throw new TraceError(
      "invalid",
      `filter: ${gadget.manifest.name} has no events to filter; narrow the selection instead`,
    );
  }
  if (spec.duration !== undefined && !parseDurationNs(spec.duration)) {
    throw new TraceError("invalid", `duration: ${spec.duration} is not a time longer than zero, such as 10m`);
  }
  const bufferBytes = bufferBytesOf(spec.bufferSize ?? gadget.manifest.bufferSize);
  return {
    gadget,
    params,
    reach,
    unsafe: spec.unsafe === true || (spec.bpftrace !== undefined && params.unsafe === true),
    probePlacement: spec.probePlacement ?? "auto",
    declarations: spec.declarations ?? "",
    ...(await chooseEngine(spec, params, reach, bufferBytes)),
    bufferBytes,
    filter: spec.filter
      ? (await import("./filter.ts")).compileFilter(spec.filter, gadget.manifest.fields)
      : undefined,
  };
}
