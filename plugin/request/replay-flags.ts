// Reads the flags of `logs` that say how much of the past to show, by kubectl's rules.
import { TraceError } from "../../base/error.ts";
import { quote } from "../../base/suggest.ts";
import { formatTime } from "../../stream/records.ts";
import { durationFlagMs } from "./duration-flag.ts";
import type { LogsFlags } from "./flags.ts";

/** The plugin holds the tail in memory until every node has replayed. */
const MAX_TAIL = 1_000_000;
const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/;

export interface ReplayFlagValues {
  sinceMs?: number;
  /** In the form of a record's time, so that the two can be compared as text. */
  sinceTime?: string;
  tail?: number;
}

function parseTime(text: string): string {
  const [, local = "", fraction = "", zone = ""] = RFC_3339.exec(text) ?? [];
  // Date.parse takes 30 February for a day in March, so the date must also survive a round trip.
  if (!new Date(`${local}Z`).toJSON()?.startsWith(local) || !zone)
    throw new TraceError(
      "invalid",
      `--since-time: ${quote(text)} is not an RFC 3339 time, such as 2026-08-30T06:00:00Z or 2026-08-30T08:00:00+02:00`,
    );
  const wholeMs = Math.min(Math.max(0, Date.parse(local + zone)), Date.UTC(9999, 0));
  return formatTime(BigInt(wholeMs) * 1_000_000n + BigInt(fraction.padEnd(9, "0").slice(0, 9)));
}

function parseTail(text: string): number | undefined {
  const count = /^[+-]?\d+$/.test(text) ? Number(text) : Number.NaN;
  if (!(count >= -1 && count <= MAX_TAIL))
    throw new TraceError(
      "invalid",
      `--tail: ${quote(text)} is not a count from 0 to 1,000,000, or -1 for everything`,
    );
  return count === -1 ? undefined : count;
}

export function readReplayFlags({ since, sinceTime, tail }: LogsFlags): ReplayFlagValues {
  if (since !== undefined && sinceTime)
    throw new TraceError("invalid", "give either --since or --since-time, not both");
  return {
    sinceMs: since === undefined ? undefined : durationFlagMs("--since", since),
    sinceTime: sinceTime ? parseTime(sinceTime) : undefined,
    tail: tail === undefined ? undefined : parseTail(tail),
  };
}
