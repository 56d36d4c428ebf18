// Some kernels harm a probed program. Vendors copy both such faults and their fixes into other releases, so a
// version number says nothing, and we try each on code of our own.
import { native } from "../linux/native/native.ts";
import { withOwnProbe } from "./own-code.ts";
import type { ReturnPolicy } from "./returns/return-plan.ts";

/** A trial is made once. One that could not be made throws, and is made again when next asked for. */
function once(trial: () => Promise<boolean>): () => Promise<boolean> {
  let result: Promise<boolean> | undefined;
  return () => {
    result ??= trial();
    result.catch(() => (result = undefined));
    return result;
  };
}

/** From Linux 6.11 the kernel's return probe makes a system call on x86-64, and at first seccomp killed the process for it. */
export const kernelProbeSparesSeccomp = once(() =>
  withOwnProbe(native.returnSiteAddress(), true, () => native.tryReturnUnderSeccomp() === 0),
);

/** The kernel runs jumps and no-ops itself, and long told them by an opcode that some AVX instructions share. */
export const kernelRunsProbedAvx = once(() =>
  withOwnProbe(native.avxSiteAddress(), false, () => native.tryAvxSite()),
);

export function returnPolicy(unsafe: boolean): ReturnPolicy {
  return { unsafe, kernelProbeSparesSeccomp };
}
