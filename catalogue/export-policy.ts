// Where spec.output may send results: the chart's `exports` values, which arrive as JSON.
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { checkSchema } from "../base/schema-check.ts";
import { unknownName } from "../base/suggest.ts";
import { matchesWildcards } from "../base/wildcards.ts";
import type { TraceSpec } from "../crds/spec.ts";
import type { Manifest } from "./manifest.ts";

const namespaces = z.array(z.string()).default(["*"]);

const destination = z.object({
  name: z.string(),
  endpoint: z.string(),
  protocol: z.enum(["http/json", "http/protobuf"]).default("http/json"),
  namespaces,
  headersSecret: z.string().optional(),
  certificateAuthority: z.string().optional(),
});

const policy = z.object({
  maxSeries: z.int().default(5000),
  expireAfter: z.string().default("2m"),
  otlpInterval: z.string().default("15s"),
  stdout: z.object({ enabled: z.boolean().default(false), namespaces }).prefault({}),
  resourceAttributes: z.record(z.string(), z.string()).default({}),
  otlp: z.array(destination).default([]),
});

export type ExportPolicy = z.infer<typeof policy>;
export type OtlpDestination = z.infer<typeof destination>;

export function exportPolicy(): ExportPolicy {
  return checkSchema(policy, JSON.parse(process.env.EXPORTS ?? "{}"), "the chart's exports");
}

/** A ClusterTraceGadget has no namespace, and may use every destination. */
export function checkOutput(
  { output = {} }: TraceSpec,
  namespace: string | undefined,
  manifest: Manifest,
): void {
  const refuse = (field: string, explanation: string): never => {
    throw new TraceError("invalid", `output.${field}: ${explanation}`);
  };
  const admits = (rule: { namespaces: string[] }): boolean =>
    !namespace || rule.namespaces.some((pattern) => matchesWildcards(pattern, namespace));
  const { stdout, otlp } = exportPolicy();
  for (const field of ["prometheus", "otlpMetrics"] as const) {
    if (output[field] && Object.keys(manifest.metrics).length === 0)
      refuse(field, `${manifest.name} declares no metrics; use otlpLogs or stdout`);
  }
  if (output.prometheus && !process.env.METRICS)
    refuse("prometheus", "it is off until an administrator sets the chart's metrics.enabled");
  if (output.stdout && !(stdout.enabled && admits(stdout)))
    refuse("stdout", "it is off here until an administrator allows it in the chart's exports.stdout");
  const names = otlp.filter(admits).map(({ name }) => name);
  for (const field of ["otlpLogs", "otlpMetrics"] as const) {
    const name = output[field];
    if (name !== undefined && !names.includes(name))
      refuse(
        field,
        `${unknownName("destination", name, names)}; an administrator defines them in the chart's exports.otlp`,
      );
  }
}
