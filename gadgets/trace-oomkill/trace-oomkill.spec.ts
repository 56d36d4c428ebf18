import { expect, it } from "vitest";
import { limitMemory } from "../../test/support/cgroup-limits.ts";
import { makeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { run } from "../../test/support/programs.ts";

const LIMIT = 32 * 2 ** 20;

it("reports each selected victim with its limit, with or without its main thread, and no other killed process", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-oomkill", ["--cgroup", selected]);
  const greedy = [
    "/usr/bin/python3",
    "-c",
    `open("/proc/self/oom_score_adj", "w").write("900"); b"x" * ${3 * LIMIT}`,
  ];
  const limited = limitMemory(selected, LIMIT);
  const ends = [
    await run(limitMemory(other, LIMIT)(greedy)),
    await run(limited(["sh", "-c", "kill -KILL $$"])),
    await run(limited(greedy)),
    await run(limited([workload("leaderless")]), { input: "gorge\n" }),
  ];
  expect(ends.map(({ code }) => code)).toEqual(Array(4).fill("SIGKILL"));
  expect((await trace.stop()).events).toMatchObject([
    { proc: { pid: ends[2].child.pid, comm: "python3" }, data: { limitBytes: LIMIT, oomScoreAdj: 900 } },
    { proc: { pid: ends[3].child.pid, comm: "leaderless" }, data: { limitBytes: LIMIT } },
  ]);
});
