import { expect, it } from "vitest";
import { traceCommand, traceWaitingPython } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start } from "../../test/support/programs.ts";
import { countOf, sumUnder } from "../../test/support/summaries.ts";

it("finds the sleep that the selected process measures, and none where it only ran", async () => {
  const other = start([workload("busy")]);
  const { summaries, stderr, lost } = await traceCommand(
    "profile-offcpu",
    [workload("busy")],
    ["--top", "0"],
  );
  await other.exited;
  const { sleptNs } = JSON.parse(/^\{.*\}$/m.exec(stderr)[0]);
  // A sleep's timer runs before the thread leaves the CPU, so a stall there shortens it. Each lasts 100 ms.
  expect(sumUnder(summaries, "asleepNs", /^clock_nanosleep \[\/.*libc\.so\.6\]$/)).toSatisfy(
    (ns) => ns + lost * 100e6 > 420e6 && ns <= sleptNs,
  );
  expect(lost).toBeLessThan(5);
  expect(sumUnder(summaries, "asleepNs", /^spin /)).toBe(0);
});

it("times, or counts as lost, every sleep that the scheduler counts", async () => {
  const script = `
import resource, time
sleeps = lambda: resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
before = sleeps()
for _ in range(10000): time.sleep(0.0002)
print(sleeps() - before)`;
  const { trace, printed } = await traceWaitingPython("profile-offcpu", script, { flags: ["--top", "0"] });
  // Importing and printing may sleep too.
  expect(countOf(trace.summaries) + trace.lost - Number(printed)).toSatisfy(
    (more) => more >= 0 && more < 100,
  );
  expect(trace.lost).toBeLessThan(Number(printed) / 4);
});
