import { TraceError } from "../../base/error.ts";
import { parseDurationMs } from "../../base/quantities.ts";
import { quote } from "../../base/suggest.ts";

export function durationFlagMs(flag: string, text: string): number {
  const durationMs = parseDurationMs(text);
  if (durationMs === undefined) {
    throw new TraceError(
      "invalid",
      `${flag}: ${quote(text)} is not a duration; give a unit, as in 30s or 5m`,
    );
  }
  return durationMs;
}
