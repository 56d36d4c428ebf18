// Some kernels have faults that harm a probed program. Vendors backport both the faults and their fixes, so the
// kernel's version does not tell us which faults it has. Instead we test for each fault by probing code of our own.
import { native } from "../linux/native/native.ts";
import { withOwnProbe } from "./own-code.ts";
import type { ReturnPolicy } from "./returns/return-plan.ts";

/** Runs a trial on first use and remembers its result. A trial that throws is run again the next time it is needed. */
function once(trial: () => Promise<boolean>): () => Promise<boolean> {
  let result: Promise<boolean> | undefined;
  return () => {
    result ??= trial();
    result.catch(() => (result = undefined));
    return result;
  };
}

/**
 * Whether a process under seccomp survives the kernel's return probe. From Linux 6.11 that probe makes a system call on
 * x86-64, and at first seccomp killed the process for making the call.
 */
export const kernelProbeSparesSeccomp = once(() =>
  withOwnProbe(native.returnSiteAddress(), true, () => native.tryReturnUnderSeccomp() === 0),
);

/**
 * Whether the kernel runs a probed AVX instruction correctly. The kernel emulates probed jumps and no-ops, and older
 * kernels recognise those by an opcode that some AVX instructions share.
 */
export const kernelRunsProbedAvx = once(() =>
  withOwnProbe(native.avxSiteAddress(), false, () => native.tryAvxSite()),
);

export function returnPolicy(unsafe: boolean): ReturnPolicy {
  return { unsafe, kernelProbeSparesSeccomp };
}
