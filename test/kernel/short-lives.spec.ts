// The trace is stopped while the processes live, so it cannot have looked at them however quick it is.
import { copyFileSync, renameSync } from "node:fs";
import { basename } from "node:path";
import { expect, it } from "vitest";
import { statusField } from "../../agent/linux/process/process-status.ts";
import { ownCopy, startLeaderless, startTool } from "../support/leaderless.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, succeed } from "../support/programs.ts";
import { rowsUnder } from "../support/summaries.ts";

async function whileStopped({ child }, work) {
  child.kill("SIGSTOP");
  try {
    await eventually(() => expect(statusField(child.pid, "State")).toBe("T"));
    await work();
  } finally {
    child.kill("SIGCONT");
  }
}

it("names the frames of processes that have forked, executed or exited within the interval", async () => {
  const program = await startLeaderless();
  const [twin, brief] = [ownCopy("leaderless-twin"), ownCopy("leaderless")];
  // The program's path now leads to a file with other names.
  copyFileSync(workload("leaderless-twin"), `${program.path}.new`);
  renameSync(`${program.path}.new`, program.path);
  const flags = ["--cgroup", program.cgroup, "--top", "0", ...params({ interval: "1h" })];
  const trace = await startTrace("profile-offcpu", flags);
  await whileStopped(trace, async () => {
    // It is not the main thread that executes the twin, whose functions lie at the same addresses.
    for (const line of ["nap", "fork", `exec ${twin}`, "nap", "fork"]) await program.ask(line);
    await program.stop();
    await succeed(inCgroup(program.cgroup, [brief, "brief"]));
  });
  const { summaries } = await trace.stop();
  const stacks = rowsUnder(summaries, /^nap/).map(({ key }) => key.at(-1));
  expect(new Set(stacks.map(([innermost]) => innermost))).toEqual(
    new Set([
      `nap_of_first [${program.path}]`,
      `nap_in_child [${program.path}]`,
      `nap_of_twin [${twin}]`,
      `nap_in_child [${twin}]`,
      `nap_of_first [${brief}]`,
    ]),
  );
  expect(stacks.filter((frames) => !frames.some((frame) => frame.includes("/libc.so")))).toEqual([]);
});

it("probes a program whose every run ends before it can be examined, and says that it missed the first", async () => {
  const [cgroup, path] = [makeCgroup(), ownCopy("leaderless")];
  const trace = await startTool("trace", ["--cgroup", cgroup, `p:${path}:serve`]);
  const runOnce = () => whileStopped(trace, () => succeed(inCgroup(cgroup, [path, "brief"])));
  await runOnce();
  await trace.until(new RegExp(`tracing ${basename(path)}`));
  await runOnce();
  await trace.stop();
  expect(trace.events).toHaveLength(1);
  expect(trace.notices.map(({ data }) => data.reason).sort()).toEqual(["Attached", "Missed", "Waiting"]);
});
