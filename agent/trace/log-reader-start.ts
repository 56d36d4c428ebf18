// Finds where in a log a replay starts, for `logs --since`, `--since-time` and `--tail`.
import { forEachRecord, PREFIX_BYTES } from "../../stream/batch.ts";
import type { Cursor } from "../../stream/frames.ts";
import type { ReplayStart } from "../../stream/request.ts";
import { HEADER } from "../../stream/schema.ts";
import type { Entry, StoredBatch, TraceLog } from "./trace-log.ts";

/** An event's time comes from the kernel's clock, and may be slightly ahead of its entry's. */
const CLOCK_SLACK_MS = 5;

function earliestEventMs({ records: stored, clockOffsetNs }: StoredBatch): number {
  const records = stored.peek();
  let earliestNs = Number.POSITIVE_INFINITY;
  forEachRecord(records, (slot) => {
    const monotonicNs = records.readBigUInt64LE(slot + PREFIX_BYTES + HEADER.monotonicNs);
    earliestNs = Math.min(earliestNs, Number(monotonicNs + clockOffsetNs));
  });
  return earliestNs / 1e6;
}

/** A cumulative table adds up every interval, and a snapshot is ranked as a whole. */
function needsWholeLog({ content }: Entry): boolean {
  if (content.kind === "summary") return content.summary.view.cumulative;
  return content.kind === "batch" && content.schema.ranking !== undefined;
}

/**
 * Returns a cursor before the last `count` events or intervals that were logged before `askedMs`. Returns
 * undefined if the reader needs all that the log has.
 */
function tailStart(log: TraceLog, count: number, askedMs: number): Cursor | undefined {
  const newestFirst: Entry[] = [];
  for (let sequence = log.end.sequence - 1; sequence >= log.oldest.sequence; sequence--) {
    const entry = log.entry(sequence);
    if (entry) newestFirst.push(entry);
  }
  if (newestFirst.some(needsWholeLog)) return undefined;
  const intervals = new Set<number>();
  let events = 0;
  // Events are not logged in the exact order of their times. But none is logged before it happens, so the
  // entries from before the earliest result that was counted cannot hold a later one.
  let earliestMs = askedMs;
  for (const { content, timeMs, next } of newestFirst) {
    if (timeMs >= askedMs) continue;
    if (events + intervals.size >= count) {
      if (timeMs < earliestMs - CLOCK_SLACK_MS) return next;
    } else if (content.kind === "batch") {
      events += content.count;
      earliestMs = Math.min(earliestMs, timeMs, earliestEventMs(content));
    } else if (content.kind === "summary") {
      intervals.add(content.summary.endMs);
      earliestMs = Math.min(earliestMs, timeMs, content.summary.endMs);
    }
  }
  if (events + intervals.size < count) return undefined;
  // What was evicted before the reader asked is older than the tail, so it is no loss to this reader.
  return log.cursorAt(askedMs).sequence < log.oldest.sequence ? undefined : log.oldest;
}

/** The cursor may lie before the oldest entry that is left, and the reader is then told what it missed. */
export function replayStart(log: TraceLog, { sinceMs, sinceTimeMs = 0, tail }: ReplayStart): Cursor {
  const nowMs = Date.now();
  const since = log.cursorAt(
    Math.max(sinceMs === undefined ? 0 : nowMs - sinceMs, sinceTimeMs - CLOCK_SLACK_MS),
  );
  const last = tail && tailStart(log, tail.count, nowMs - tail.askedMsAgo);
  return last && last.sequence > since.sequence ? last : since;
}
