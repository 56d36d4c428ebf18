// The agent's side of bpf/tracegadget/stack.h.
import type { Symbolizer } from "../stacks/symbolizer.ts";

const KERNEL_OFFSET = 8;
const USER_OFFSET = KERNEL_OFFSET + 24 * 8;
export const STACK_BYTES = USER_OFFSET + 64 * 8;
const MAX_NAME_LENGTH = 200;

/**
 * Names the frames of a `struct tg_stack`, innermost first. Offsets are removed, so that all samples in one
 * function add up.
 */
export async function nameFrames(symbolizer: Symbolizer, stack: Buffer): Promise<string[]> {
  const frames: string[] = [];
  const add = async (pid: number | undefined, start: number, end: number): Promise<void> => {
    for (let at = start; at < end && stack.readBigUInt64LE(at) !== 0n; at += 8) {
      const { symbol, file } = await symbolizer.describe(pid, stack.readBigUInt64LE(at));
      frames.push(
        `${symbol.replace(/\+0x\w+$/, "").slice(0, MAX_NAME_LENGTH)} [${file.slice(-MAX_NAME_LENGTH)}]`,
      );
    }
  };
  await add(undefined, KERNEL_OFFSET, USER_OFFSET);
  await add(stack.readUInt32LE(0), USER_OFFSET, STACK_BYTES);
  return frames;
}
