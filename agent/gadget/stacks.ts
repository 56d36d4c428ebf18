// The agent's side of bpf/tracegadget/stack.h.
import type { Symbolizer } from "../symbols/symbolizer.ts";

const FRAMES_OFFSET = 8;
export const STACK_BYTES = FRAMES_OFFSET + 64 * 8;
const MAX_NAME_LENGTH = 200;

/** Innermost first. Without offsets, so that the samples of one function add up. */
export async function nameFrames(symbolizer: Symbolizer, stack: Buffer): Promise<string[]> {
  const pid = stack.readUInt32LE(0);
  const frames: string[] = [];
  for (let at = FRAMES_OFFSET; at < STACK_BYTES && stack.readBigUInt64LE(at) !== 0n; at += 8) {
    const { symbol, file } = await symbolizer.describe(pid, stack.readBigUInt64LE(at));
    frames.push(
      `${symbol.replace(/\+0x\w+$/, "").slice(0, MAX_NAME_LENGTH)} [${file.slice(-MAX_NAME_LENGTH)}]`,
    );
  }
  return frames;
}
