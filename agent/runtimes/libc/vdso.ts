// The kernel maps a small library, the vDSO, into each process. It answers some calls without entering the kernel.
// Source: https://man7.org/linux/man-pages/man7/vdso.7.html

const CALLS = /^sys_(?:enter|exit)_(clock_gettime|clock_getres|gettimeofday|time|getcpu|getrandom)$/;
/** For these, the C library's function is only a name for the vDSO's. */
const WITHOUT_WRAPPER = ["time", "gettimeofday"];

/** What a user should know of a system call's tracepoint, if programs seldom make the call itself. */
export function vdsoCaveat(tracepoint: string): string | undefined {
  const [, call] = CALLS.exec(tracepoint) ?? [];
  if (!call) return undefined;
  const advice = WITHOUT_WRAPPER.includes(call) ? "" : `; p:c:${call} sees those of the C library`;
  return `the vDSO can answer ${call} without a system call, and such calls are not seen${advice}`;
}
