// The command line and the environment of a run of bpftrace. A setting in the environment overrides the
// script's config block, so only the settings that the script leaves open, or may not choose, go there.
import type { Params } from "../../../catalogue/params.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import type { ScriptTargets } from "./script-targets.ts";

/**
 * The limit on probes when uprobes on exits replace uretprobes. It is four times 0.17's default, because most
 * functions have several exits.
 */
const MAX_PROBES_WITH_EXITS = 2048;

export interface RunFacts {
  plan: ScriptPlan;
  params: Params;
  targets: ScriptTargets;
  isCurrent: boolean;
  /** Set if some probes attach to symbols that we have added. */
  symbolFolder: string | undefined;
}

/** Whether some probes may be missing and leave a useful script, as when one container's file lacks a function. */
function toleratesMissingProbes({ plan: { outline, isOld }, targets }: RunFacts): boolean {
  if (outline.config.has("missing_probes")) return false;
  // 0.17 only warns if it cannot attach a member of a list or of a wildcard.
  const hasGroups = outline.probes.some(({ points }) => points.length > 1 || points[0]?.text.includes("*"));
  return (isOld && hasGroups) || targets.paths.values().some((paths) => paths.length > 1);
}

export function environmentFor(facts: RunFacts): NodeJS.ProcessEnv {
  const { plan, params, isCurrent, symbolFolder } = facts;
  // bpftrace has renamed some settings between releases, so set both names.
  const both = (old: string, current: string, value: unknown): Record<string, string> => ({
    [`BPFTRACE_${old}`]: String(value),
    [`BPFTRACE_${current}`]: String(value),
  });
  return {
    ...both("MAP_KEYS_MAX", "MAX_MAP_KEYS", plan.mapKeys),
    ...(params.stringSize !== 0 && both("STRLEN", "MAX_STRLEN", params.stringSize)),
    // Unless the script may read files, limit cat() to zero bytes, in case a macro hid a call from our check.
    ...(!plan.readsFiles && both("CAT_BYTES_MAX", "MAX_CAT_BYTES", 0)),
    ...(symbolFolder && { BCC_SYMFS: symbolFolder }),
    ...(symbolFolder &&
      !plan.outline.config.has("max_probes") && { BPFTRACE_MAX_PROBES: String(MAX_PROBES_WITH_EXITS) }),
    ...(isCurrent && toleratesMissingProbes(facts) && { BPFTRACE_MISSING_PROBES: "warn" }),
    ...(isCurrent && plan.isOld && { BPFTRACE_STR_TRUNC_TRAILER: "" }),
  };
}

export function argumentsFor({ plan, params, targets, isCurrent }: RunFacts): string[] {
  // A current release would take a parameter that starts with -- for a named one. The script has been given
  // its text already.
  const positional = plan.args.map((word) => (isCurrent && word.startsWith("--") ? "0" : word));
  // Our marks in the text do not end with a newline, and would wait in a buffer for one.
  const flags = [...(isCurrent ? ["-B", "none"] : ["-f", "json"]), ...(params.unsafe ? ["--unsafe"] : [])];
  const entries = targets.points.keys().flatMap((file) => file.entries.values());
  if (isCurrent && entries.some(({ needsSingleLinks }) => needsSingleLinks))
    flags.push("--no-feature", "uprobe_multi");
  return [...flags, "-", "--", ...positional, ...plan.options];
}
