import { TraceError } from "../../base/error.ts";
import { unknownName } from "../../base/suggest.ts";

export const OUTPUT_FORMATS = [
  "table",
  "wide",
  "json",
  "yaml",
  "csv",
  "gc",
  "html",
  "folded",
  "pprof",
  "pcapng",
] as const;

export type OutputFormat = (typeof OUTPUT_FORMATS)[number];

/** These add up a whole trace, so they take every row of every interval. */
export const WHOLE_TRACE_FORMATS: readonly OutputFormat[] = ["html", "folded", "pprof"];

/** The others have their own idea of what to show. */
export const FORMATS_WITH_FIELDS: readonly OutputFormat[] = ["table", "wide", "json", "yaml", "csv"];

export function checkFormat<Format extends string>(given: string, known: readonly Format[]): Format {
  const format = known.find((candidate) => candidate === given);
  if (!format) throw new TraceError("invalid", unknownName("output format", given, known));
  return format;
}
