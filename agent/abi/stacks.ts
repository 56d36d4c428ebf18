// The agent's side of bpf/tracegadget/stack.h.
import { formatFrame } from "../../stream/stack-frames.ts";
import type { SeenProcess, Symbolizer } from "../stacks/symbolizer.ts";

const KERNEL_OFFSET = 8;
const USER_OFFSET = KERNEL_OFFSET + 24 * 8;
export const STACK_BYTES = USER_OFFSET + 64 * 8;

/**
 * Names the frames of a `struct tg_stack`, innermost first. Offsets are removed, so that all samples in one
 * function add up.
 */
export async function nameFrames(symbolizer: Symbolizer, cgroupId: number, stack: Buffer): Promise<string[]> {
  const frames: string[] = [];
  const add = async (process: SeenProcess | undefined, start: number, end: number): Promise<void> => {
    for (let at = start; at < end && stack.readBigUInt64LE(at) !== 0n; at += 8) {
      const found = await symbolizer.describe(process, stack.readBigUInt64LE(at), at > start);
      frames.push(...found.map(formatFrame));
    }
  };
  await add(undefined, KERNEL_OFFSET, USER_OFFSET);
  await add(
    { cgroupId, pid: stack.readUInt32LE(0), layoutId: stack.readUInt32LE(4) },
    USER_OFFSET,
    STACK_BYTES,
  );
  return frames;
}
