// The agent's side of bpf/tracegadget/stack.h. Each function takes a key of totals, which ends with a `struct tg_stack`.
import { readId } from "../../stream/batch.ts";
import { formatFrame } from "../../stream/stack-frames.ts";
import { chooseStack, nameStack, type Unwound } from "../stacks/choose-stack.ts";
import type { SeenProcess, Symbolizer } from "../stacks/symbolizer.ts";
import { COUNTER_KEY } from "./counters.ts";

export const USER_FRAMES_BYTES = 64 * 8;
const KERNEL_FRAMES_BYTES = 24 * 8;
export const STACK_BYTES = 8 + KERNEL_FRAMES_BYTES + USER_FRAMES_BYTES;

function addressesIn(frames: Buffer): bigint[] {
  const addresses: bigint[] = [];
  for (let at = 0; at < frames.length && frames.readBigUInt64LE(at) !== 0n; at += 8)
    addresses.push(frames.readBigUInt64LE(at));
  return addresses;
}

export function processOf(key: Buffer): SeenProcess {
  const at = key.length - STACK_BYTES;
  return {
    cgroupId: readId(key, COUNTER_KEY.cgroupId),
    pid: key.readUInt32LE(at),
    layoutId: key.readUInt32LE(at + 4),
  };
}

/** Names the frames, innermost first. Offsets are left out, so that all samples in one function add up. */
export async function nameFrames(symbolizer: Symbolizer, key: Buffer, unwound: Unwound): Promise<string[]> {
  const kernel = addressesIn(key.subarray(-USER_FRAMES_BYTES - KERNEL_FRAMES_BYTES, -USER_FRAMES_BYTES));
  const user = addressesIn(key.subarray(-USER_FRAMES_BYTES));
  return [
    ...(await nameStack(symbolizer, undefined, chooseStack(kernel, undefined), formatFrame)),
    ...(await nameStack(symbolizer, processOf(key), chooseStack(user, unwound), formatFrame)),
  ];
}
