import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { eventually, start } from "../../test/support/programs.ts";
import { countOf, leastSumOf } from "../../test/support/summaries.ts";

const SCRIPT = `
import os, sys, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print("ready", flush=True)
for line in sys.stdin:
    for _ in range(100):
        time.sleep(0.001)
        sum(range(300000))
    print("done", flush=True)`;

/** The scheduler's own figures, once the process is asleep. */
function schedulerStats({ child }) {
  return eventually(() => {
    expect(readFileSync(`/proc/${child.pid}/syscall`, "utf8")).toMatch(/^\d+ 0x0 /);
    const [, waitedNs, turns] = readFileSync(`/proc/${child.pid}/schedstat`, "utf8").split(" ").map(Number);
    return { waitedUs: waitedNs / 1000, turns };
  });
}

it("agrees with the scheduler's statistics for one of two processes that share a CPU", async () => {
  const cgroup = makeCgroup();
  const command = ["/usr/bin/python3", "-c", SCRIPT];
  const programs = [start(inCgroup(cgroup, command)), start(command)];
  for (const program of programs) await program.until(/ready/);
  const before = await schedulerStats(programs[0]);
  const trace = await startTrace("profile-runqueue", ["--cgroup", cgroup]);
  await Promise.all(programs.map((program) => program.ask("go")));
  const after = await schedulerStats(programs[0]);
  const { summaries } = await trace.stop();

  // No exact count exists. The scheduler counts no turn for a thread that it takes back before another has
  // run, and some kernels skip a hook without saying so.
  expect(countOf(summaries) / (after.turns - before.turns)).toBeCloseTo(1, 1);
  // A bucket spans a factor of two. The margin beyond that is for the same two reasons.
  expect((after.waitedUs - before.waitedUs) / leastSumOf(summaries)).toSatisfy(
    (ratio) => ratio > 0.9 && ratio < 2.1,
  );
});
