// A metric's unit in OTLP, in UCUM's notation: https://opentelemetry.io/docs/specs/semconv/general/metrics/#units
import type { FieldSpec, MetricSpec } from "../../catalogue/manifest.ts";

/**
 * Prometheus adds an OTLP metric's unit to its name, unless the name already says it. So a unit is implied only
 * where that would leave the name, and the queries that use it, as they are.
 */
export function unitOf(
  name: string,
  spec: MetricSpec,
  fields: Record<string, FieldSpec>,
): string | undefined {
  if (spec.unit !== undefined) return spec.unit;
  if (spec.field === undefined) return "{event}";
  const words = name.split("_");
  if (spec.dividedBy) return words.at(-1) === "ratio" ? "1" : undefined;
  // The series table turns nanoseconds into seconds.
  const given = fields[spec.field]?.unit;
  if (words.includes("seconds") && given !== "bytes") return "s";
  return words.includes("bytes") && given !== "nanoseconds" ? "By" : undefined;
}
