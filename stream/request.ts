import * as z from "zod";
import { checkSchema } from "../base/schema-check.ts";

const cursor = z.object({ epoch: z.string().max(64), sequence: z.int().min(0), weight: z.int().min(0) });

const streamRequest = z.object({
  follow: z.boolean(),
  /** Replays only this much of the past. Relative, so that clocks need not agree. */
  sinceMs: z.number().min(0).optional(),
  /** By node: where to go on after a broken connection. */
  cursors: z.record(z.string(), cursor).default({}),
});

/** The first and only message that a stream's reader sends. */
export type StreamRequest = z.infer<typeof streamRequest>;

export const MAX_REQUEST_BYTES = 1024 * 1024;

export function parseStreamRequest(text: string): StreamRequest {
  return checkSchema(streamRequest, JSON.parse(text), "stream request");
}
