import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { inCgroup, makeCgroup, removeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { eventually, run } from "../../test/support/programs.ts";

const LIMIT = 32 * 2 ** 20;

/** The cgroups to join for a memory limit: under v2 the traced one itself, under v1 one more. */
function limitMemory(cgroup) {
  const [, own] = /^\d+:memory:(.*)$/m.exec(readFileSync("/proc/self/cgroup", "utf8")) ?? [];
  if (own === undefined) {
    writeFileSync(`${cgroup}/memory.max`, String(LIMIT));
    if (existsSync(`${cgroup}/memory.swap.max`)) writeFileSync(`${cgroup}/memory.swap.max`, "0");
    return (argv) => inCgroup(cgroup, argv);
  }
  const limited = `/sys/fs/cgroup/memory${own}/${cgroup.split("/").at(-1)}`;
  mkdirSync(limited);
  onTestFinished(() => eventually(() => removeCgroup(limited)));
  writeFileSync(`${limited}/memory.limit_in_bytes`, String(LIMIT));
  writeFileSync(`${limited}/memory.swappiness`, "0");
  return (argv) => inCgroup(limited, inCgroup(cgroup, argv));
}

it("reports the selected victim with its limit, and no other killed process", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-oomkill", ["--cgroup", selected]);
  const greedy = [
    "/usr/bin/python3",
    "-c",
    `open("/proc/self/oom_score_adj", "w").write("900"); b"x" * ${3 * LIMIT}`,
  ];
  const limited = limitMemory(selected);
  const ends = [
    await run(limitMemory(other)(greedy)),
    await run(limited(["sh", "-c", "kill -KILL $$"])),
    await run(limited(greedy)),
  ];
  expect(ends.map(({ code }) => code)).toEqual(["SIGKILL", "SIGKILL", "SIGKILL"]);
  expect((await trace.stop()).events).toMatchObject([
    { proc: { pid: ends[2].child.pid, comm: "python3" }, data: { limitBytes: LIMIT, oomScoreAdj: 900 } },
  ]);
});
