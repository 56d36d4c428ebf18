// What argdist and the gadgets with histograms or totals have in common.
import { TraceError } from "../base/error.ts";
import { GROUPINGS } from "../stream/summaries.ts";
import type { Manifest, ParamSpec } from "./manifest.ts";
import type { Params } from "./params.ts";

const MIN_INTERVAL_NS = 100e6;

export const SUMMARY_PARAMS: Record<string, ParamSpec> = {
  interval: { type: "duration", default: "1s", description: "The time between summaries; at least 100ms" },
  cumulative: { type: "boolean", default: false, description: "Add each interval to the earlier ones" },
  by: { type: "choice", choices: [...GROUPINGS], default: "none", description: "Split the results" },
};

function totalsParams(sums: string[]): Record<string, ParamSpec> {
  return {
    sort: {
      type: "choice",
      choices: ["total", ...sums, "count"],
      default: "total",
      description: "What orders the rows; total is all the sums together",
    },
    top: { type: "integer", default: 20, min: 0, description: "Show only this many rows; 0 for all" },
  };
}

export function summarises({ histograms, totals }: Manifest): boolean {
  return histograms.length > 0 || totals !== undefined;
}

export function onlySummarises(manifest: Manifest): boolean {
  return summarises(manifest) && Object.keys(manifest.fields).length === 0;
}

export function withSummaryParams(manifest: Manifest): Manifest {
  if (!summarises(manifest)) return manifest;
  const added = {
    ...SUMMARY_PARAMS,
    ...(manifest.totals && totalsParams(Object.keys(manifest.totals.sums))),
  };
  const taken = Object.keys(manifest.params).find((name) => Object.hasOwn(added, name));
  if (taken)
    throw new TraceError(
      "malformed",
      `gadget ${manifest.name}: its summaries bring the parameter ${taken}; rename its own`,
    );
  return { ...manifest, params: { ...manifest.params, ...added } };
}

export function checkInterval({ interval }: Params): void {
  if (Number(interval) < MIN_INTERVAL_NS)
    throw new TraceError("invalid", "parameter interval: it must be at least 100ms");
}
