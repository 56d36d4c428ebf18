import * as z from "zod";
import { checkSchema } from "../base/schema-check.ts";

const cursor = z.object({ epoch: z.string().max(64), sequence: z.int().min(0), weight: z.int().min(0) });

const streamRequest = z.object({
  follow: z.boolean(),
  /** Replays only this much of the past. Relative, so that clocks need not agree. */
  sinceMs: z.number().min(0).optional(),
  /** Replays from this time on, by each node's own clock, which also gives the records their times. */
  sinceTimeMs: z.number().optional(),
  /**
   * Replays at least the last `count` results from before the reader first asked, `askedMsAgo` ago, and all
   * that came later. The reader makes the exact cut, since only it sees the results of every node.
   */
  tail: z.object({ count: z.int().min(0), askedMsAgo: z.number().min(0) }).optional(),
  /** By node: where to go on after a broken connection. */
  cursors: z.record(z.string(), cursor).default({}),
});

/** The first and only message that a stream's reader sends. */
export type StreamRequest = z.infer<typeof streamRequest>;

/** The members of a request that say where the replay starts. */
export type ReplayStart = Pick<StreamRequest, "sinceMs" | "sinceTimeMs" | "tail">;

/** Describes the same start for a request that is sent `elapsedMs` later. */
export function sameStartAfter({ sinceMs, sinceTimeMs, tail }: ReplayStart, elapsedMs: number): ReplayStart {
  // The time of day may have been set back, and a negative age would be refused.
  const older = (ageMs: number): number => ageMs + Math.max(0, elapsedMs);
  return {
    sinceMs: sinceMs === undefined ? undefined : older(sinceMs),
    sinceTimeMs,
    tail: tail && { count: tail.count, askedMsAgo: older(tail.askedMsAgo) },
  };
}

export const MAX_REQUEST_BYTES = 1024 * 1024;

export function parseStreamRequest(text: string): StreamRequest {
  return checkSchema(streamRequest, JSON.parse(text), "stream request");
}
