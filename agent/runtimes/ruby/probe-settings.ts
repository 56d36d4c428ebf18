// Ruby's method probes are in its tracing instructions, which it runs only once a program has asked for tracing.
import type { ProbeSetting } from "../probe-setting.ts";

export function rubySetting(name: string): ProbeSetting | undefined {
  return /^method__(?:entry|return)$/.test(name)
    ? { condition: "once the program has enabled a TracePoint, as with TracePoint.new {}.enable" }
    : undefined;
}
