import { expect, it } from "vitest";
import { traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start } from "../../test/support/programs.ts";
import { sumUnder } from "../../test/support/summaries.ts";

it("finds the sleep that the selected process measures, and none where it only ran", async () => {
  const other = start([workload("busy")]);
  const { summaries, stderr } = await traceCommand("profile-offcpu", [workload("busy")], ["--top", "0"]);
  await other.exited;
  const { sleptNs } = JSON.parse(/^\{.*\}$/m.exec(stderr)[0]);
  // A sleep's timer runs before the thread leaves the CPU, so a stall there shortens it. Four of five would be 400.
  expect(sumUnder(summaries, "asleepNs", /^clock_nanosleep \[\/.*libc\.so\.6\]$/)).toSatisfy(
    (ns) => ns > 420e6 && ns <= sleptNs,
  );
  expect(sumUnder(summaries, "asleepNs", /^spin /)).toBe(0);
});
