// The check of spec.argdist and spec.trace.

import { TraceError } from "../base/error.ts";
import type { TraceSpec } from "../crds/spec.ts";
import type { Reach } from "../crds/trace.ts";
import { checkSpecifier, kernelUseOf, parseSpecifier, type Tool } from "../probes/compile.ts";
import { MAX_EVENT_TEXT_BYTES, MAX_KEY_BYTES } from "../probes/limits.ts";
import { pointingAt, SourceError } from "../probes/source-error.ts";
import type { Specifier } from "../probes/specifier.ts";
import { TypeTable } from "../probes/types/type-table.ts";
import type { Params } from "./params.ts";
import { checkInterval } from "./summaries.ts";

const NEEDS_CLUSTER_KIND =
  "needs a ClusterTraceGadget, as it reaches into the kernel; add --cluster-scope or -A";

export interface AdHocPlan {
  tool: Tool;
  specifiers: Specifier[];
}

function checkAgainstSpec(specifier: Specifier, params: Params, reach: Reach): void {
  const kernelUse = reach === "namespace" ? kernelUseOf(specifier) : undefined;
  if (kernelUse) throw new SourceError(kernelUse.at, `${kernelUse.what} ${NEEDS_CLUSTER_KIND}`);
  const limit = specifier.action.kind === "print" ? MAX_EVENT_TEXT_BYTES : MAX_KEY_BYTES;
  const excess = specifier.values.filter(({ as }) => as === "text")[
    Math.floor(limit / Number(params.stringSize))
  ];
  if (excess)
    throw new SourceError(
      excess.expression.at,
      `these strings may take more than ${limit} bytes; lower the string size (-z)`,
    );
}

export function planAdHoc(spec: TraceSpec, params: Params, reach: Reach): AdHocPlan {
  const tool = spec.argdist ? "argdist" : "trace";
  if (tool === "argdist" && spec.filter) {
    throw new TraceError(
      "invalid",
      "filter: argdist has no events to filter; put the condition in the specifier, after its expressions",
    );
  }
  checkInterval(params);
  if (params.kernelStack && reach === "namespace")
    throw new TraceError("invalid", `a kernel stack ${NEEDS_CLUSTER_KIND}`);

  // Either architecture will do for what can be checked here.
  const types = new TypeTable("x64", spec.declarations ?? "");
  const sources = spec[tool] ?? [];
  const specifiers = sources.map((source, index) => {
    const specifier = parseSpecifier(
      tool,
      source,
      sources.length > 1 ? `${tool} specifier ${index + 1}` : `${tool} specifier`,
    );
    pointingAt(specifier.title, specifier.source, () => checkAgainstSpec(specifier, params, reach));
    checkSpecifier(specifier, types);
    return specifier;
  });
  return { tool, specifiers };
}
