// The agent's side of bpf/tracegadget/stack.h.
import type { SeenProcess, Symbolizer } from "../stacks/symbolizer.ts";

const KERNEL_OFFSET = 8;
const USER_OFFSET = KERNEL_OFFSET + 24 * 8;
export const STACK_BYTES = USER_OFFSET + 64 * 8;
const MAX_NAME_LENGTH = 200;

/**
 * Names the frames of a `struct tg_stack`, innermost first. Offsets are removed, so that all samples in one
 * function add up.
 */
export async function nameFrames(symbolizer: Symbolizer, cgroupId: number, stack: Buffer): Promise<string[]> {
  const frames: string[] = [];
  const add = async (process: SeenProcess | undefined, start: number, end: number): Promise<void> => {
    for (let at = start; at < end && stack.readBigUInt64LE(at) !== 0n; at += 8) {
      const { symbol, file } = await symbolizer.describe(process, stack.readBigUInt64LE(at));
      frames.push(
        `${symbol.replace(/\+0x\w+$/, "").slice(0, MAX_NAME_LENGTH)} [${file.slice(-MAX_NAME_LENGTH)}]`,
      );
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
