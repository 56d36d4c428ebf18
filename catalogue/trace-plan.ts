import { TraceError } from "../base/error.ts";
import { parseDurationNs, parseSizeBytes } from "../base/quantities.ts";
import type { TraceSpec } from "../crds/spec.ts";
import { findGadget, type Gadget } from "./catalogue.ts";
import type { Filter } from "./filter.ts";
import type { Target } from "./manifest.ts";
import { type Params, resolveParams } from "./params.ts";
import { activeTargets } from "./targets.ts";

/** A spec, checked against its gadget. */
export interface TracePlan {
  gadget: Gadget;
  params: Params;
  targets: Target[];
  bufferBytes: number;
  filter?: Filter;
}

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

/** The one check of a spec, run by the plugin, the admission webhook, the operator and the agent. */
export async function planTrace(spec: TraceSpec): Promise<TracePlan> {
  const gadget = findGadget(spec.gadget ?? "");
  const params = resolveParams(gadget.manifest, spec.params);
  if (spec.duration !== undefined && !parseDurationNs(spec.duration)) {
    throw new TraceError("invalid", `duration: ${spec.duration} is not a time longer than zero, such as 10m`);
  }
  return {
    gadget,
    params,
    targets: activeTargets(gadget.manifest, params),
    bufferBytes: bufferBytesOf(spec.bufferSize ?? gadget.manifest.bufferSize),
    filter: spec.filter
      ? (await import("./filter.ts")).compileFilter(spec.filter, gadget.manifest)
      : undefined,
  };
}
