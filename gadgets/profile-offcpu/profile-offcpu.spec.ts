import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, startTrace, waitingPython } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start } from "../../test/support/programs.ts";
import { sleepsOf, untilReadingStdin } from "../../test/support/scheduler.ts";
import { countOf, rowsUnder } from "../../test/support/summaries.ts";

const SLEEPS = 5;

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Gives how long the workload waited. `ask` polls for the answer, and that delay would loosen our bounds. */
async function wake({ child }) {
  child.stdin.write("wake\n");
  return Number(await once(child.stdout, "data"));
}

it("times each sleep between the time that we kept the process asleep and the time that it waited", async () => {
  const cgroup = makeCgroup();
  const [selected, twin] = [start(inCgroup(cgroup, [workload("busy")])), start([workload("busy")])];
  for (const program of [selected, twin]) await program.until(/ready/);
  await untilReadingStdin(selected.child.pid);
  const trace = await startTrace("profile-offcpu", ["--cgroup", cgroup, "--top", "0"]);
  const wakeBoth = async () => (await Promise.all([wake(selected), wake(twin)]))[0];
  // This ends a sleep that began before the trace, which must not count.
  await wakeBoth();
  const [keptNs, waitedNs] = [[], []];
  for (let round = 0; round < SLEEPS; round++) {
    await untilReadingStdin(selected.child.pid);
    const asleepAt = process.hrtime.bigint();
    await delay(200);
    keptNs.push(Number(process.hrtime.bigint() - asleepAt));
    waitedNs.push(await wakeBoth());
  }
  // The gadget notices a skipped wake-up when the process next leaves its CPU.
  await untilReadingStdin(selected.child.pid);
  const { summaries, lost } = await trace.stop();

  const rows = rowsUnder(summaries, /^(__libc_)?read \[\/.*libc\.so\.6\]$/);
  const [timed, asleepNs] = [sum(rows.map(({ count }) => count)), sum(rows.map(({ sums }) => sums.asleepNs))];
  expect(timed + lost).toBe(SLEEPS);
  expect(timed).toBeGreaterThan(0);
  // Some kernels skip a wake-up. We cannot tell which sleeps were lost, so each bound takes its worst case.
  expect(asleepNs).toBeGreaterThanOrEqual(sum(keptNs.sort((a, b) => a - b).slice(0, timed)));
  expect(asleepNs).toBeLessThanOrEqual(sum(waitedNs.sort((a, b) => b - a).slice(0, timed)));
});

it("times, or counts as lost, every sleep that the scheduler counts, and no preemption", async () => {
  // On one CPU, the process and its twin preempt each other as they compute.
  const python = await waitingPython(`
import os, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
sum(range(5_000_000))
os.sched_setaffinity(0, range(os.cpu_count()))
for _ in range(10000): time.sleep(0.0002)`);
  const before = await sleepsOf(python.pid);
  const trace = await startTrace("profile-offcpu", [...python.flags, "--top", "0"]);
  await python.run();
  // The last sleep has not ended.
  const ended = (await sleepsOf(python.pid)) - before - 1;
  const { summaries, lost } = await trace.stop();

  expect(countOf(summaries) + lost).toBe(ended);
  // Nothing counts the wake-ups that a kernel skips, so this only shows that loss is the exception. The VM
  // tests, whose kernels skip none, allow no loss.
  expect(lost).toBeLessThan(ended / 4);
});
