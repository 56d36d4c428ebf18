// The check of spec.bpftrace, and what the chart's `bpftrace` values allow.
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { parseDurationMs } from "../base/quantities.ts";
import { checkSchema } from "../base/schema-check.ts";
import type { TraceSpec } from "../crds/spec.ts";
import type { Reach } from "../crds/trace.ts";
import { checkContained, checkProviders, checkScopable } from "../probes/bpftrace/guard.ts";
import { isOldScript } from "../probes/bpftrace/old-scripts.ts";
import {
  attachPointOf,
  codeOf,
  emptyOutline,
  fileOf,
  type Outline,
  outlineOf,
} from "../probes/bpftrace/outline.ts";
import { checkSettings, integerOf } from "../probes/bpftrace/settings.ts";
import { pointingAt } from "../probes/source-error.ts";
import type { Params } from "./params.ts";

const policy = z.object({
  enabled: z.boolean().default(false),
  allowUnsafe: z.boolean().default(false),
  maxDuration: z.string().default("1h"),
  maxMemory: z.string().default("1024Mi"),
  maxScripts: z.int().default(2),
});

export function scriptPolicy(): z.infer<typeof policy> {
  return checkSchema(policy, JSON.parse(process.env.BPFTRACE_POLICY ?? "{}"), "the chart's bpftrace");
}

export interface ScriptPlan {
  /** For a listing, the pattern as the one attach point of an empty probe. */
  outline: Outline;
  /** Whether it uses only the language of bpftrace 0.17. */
  isOld: boolean;
  /** The positional parameters, $1 first. */
  args: string[];
  /** The named parameters, such as --limit=5, which getopt() reads. */
  options: string[];
  /** How many keys a map holds. The parameter mapKeys, if it is given, comes before the script's config. */
  mapKeys: number;
  /** The programs and libraries that it probes, as it names them. */
  files: string[];
  /** In an expression, rather than a path. */
  usesContainerPid: boolean;
  /** Whether cat() may read at all. */
  readsFiles: boolean;
}

function listingOutline(text: string): Outline {
  const points = [attachPointOf({ at: 0, text })];
  return {
    ...emptyOutline(text),
    probes: [{ start: 0, end: text.length, points, predicate: [], body: [] }],
  };
}

export function planScript(
  { bpftrace = "", args = [], params: given }: TraceSpec,
  params: Params,
  reach: Reach,
): ScriptPlan {
  if (reach === "namespace")
    throw new TraceError(
      "invalid",
      "a bpftrace script can read kernel memory, so it needs a ClusterTraceGadget",
    );
  const text = bpftrace.replace(/^\ufeff/, "").replace(/\r\n/g, "\n");
  if ([text, ...args].some((part) => String(part).includes("\0")))
    throw new TraceError(
      "invalid",
      "bpftrace: the script or an argument holds a NUL; save the file as UTF-8",
    );
  return pointingAt("bpftrace", text, () => {
    const outline = params.list ? listingOutline(text) : outlineOf(text);
    const advice = "it needs --unsafe, or the parameter unsafe";
    const readsFiles = params.unsafe === true || checkContained(outline, advice);
    if (!params.unsafe && !params.list) checkProviders(outline, advice);
    if (!params.unsafe) checkSettings(outline, advice);
    checkScopable(outline);
    const files = outline.probes.flatMap(({ points }) =>
      points.flatMap((point) => fileOf(point)?.text ?? []),
    );
    const isOld = isOldScript(outline);
    const isOption = (word: string): boolean => !isOld && word.startsWith("--");
    const configuredKeys = given?.mapKeys === undefined ? outline.config.get("max_map_keys") : undefined;
    return {
      outline,
      isOld,
      args: args.map(String).filter((word) => !isOption(word)),
      options: args.map(String).filter(isOption),
      mapKeys: configuredKeys ? integerOf(configuredKeys) : Number(params.mapKeys),
      files: [...new Set(files)],
      usesContainerPid: codeOf(outline).some((tokens) =>
        tokens.some((token) => token.text === "$container_pid"),
      ),
      readsFiles,
    };
  });
}

export function checkScriptPolicy({ duration = "0", unsafe }: TraceSpec, params: Params): void {
  const { enabled, allowUnsafe, maxDuration } = scriptPolicy();
  const refuse = (explanation: string): never => {
    throw new TraceError("invalid", explanation);
  };
  if (!enabled) {
    refuse(
      "bpftrace is not in the default image; an administrator turns it on with `make image-bpftrace` and the chart's bpftrace.enabled=true",
    );
  }
  if ((params.unsafe || unsafe) && !allowUnsafe)
    refuse("unsafe scripts are off until an administrator sets the chart's bpftrace.allowUnsafe");
  if ((parseDurationMs(duration) ?? 0) > (parseDurationMs(maxDuration) ?? 0))
    refuse(`duration: a script may run for at most ${maxDuration}, the chart's bpftrace.maxDuration`);
}
