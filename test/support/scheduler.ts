// What the kernel's scheduler says about a test's own workload.
import { readFileSync } from "node:fs";
import { vi } from "vitest";

/** Resolves once a process has left its CPU to wait for stdin. Until then the kernel shows no system call. */
export const untilReadingStdin = (pid) =>
  vi.waitFor(
    () => {
      if (!/^\d+ 0x0 /.test(readFileSync(`/proc/${pid}/syscall`, "utf8")))
        throw new Error(`process ${pid} is not waiting for stdin`);
    },
    { timeout: 60_000, interval: 1 },
  );

/** How often a process has gone to sleep, counted once it waits for stdin. */
export async function sleepsOf(pid) {
  await untilReadingStdin(pid);
  return Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);
}
