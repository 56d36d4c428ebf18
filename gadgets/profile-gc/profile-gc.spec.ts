import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { pythonStats } from "../../test/support/gc-truth.ts";
import { loggedSafepoints } from "../../test/support/jvm-log.ts";
import { traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start, temporaryFolder } from "../../test/support/programs.ts";
import { countOf, totals } from "../../test/support/summaries.ts";

it("counts as many Python pauses as gc.get_stats(), and none of an unselected process", async () => {
  const other = start(["/usr/bin/python3", "-c", "import gc, time\nwhile 1: gc.collect(); time.sleep(0.01)"]);
  const { summaries, stderr } = await traceCommand("profile-gc", [
    "/usr/bin/python3",
    workload("gc_load.py"),
  ]);
  expect((await other.stop("SIGKILL")).code).toBe("SIGKILL");
  const [young, middle, old] = pythonStats(stderr).collections;
  expect(countOf(summaries, "Python pauses in microseconds")).toBe(young + middle + old);
  expect(countOf(summaries, "JVM pauses in microseconds")).toBe(0);
});

it("puts each JVM pause of the GC log in a bucket that its duration allows", async () => {
  const log = `${temporaryFolder()}/gc.log`;
  const java = [
    workload("jre/bin/java"),
    "-Xmx96m",
    "-XX:+UseG1GC",
    `-Xlog:gc*,safepoint:file=${log}`,
    "-cp",
    workload(""),
    "GcLoad",
  ];
  const { summaries } = await traceCommand("profile-gc", java);
  const logged = loggedSafepoints(readFileSync(log, "utf8")).filter(({ pauses }) => pauses.length > 0);
  const bucketsUs = Object.entries(totals(summaries, "JVM pauses in microseconds")).flatMap(([min, count]) =>
    Array(count).fill(Number(min)),
  );
  expect(logged.length).toBeGreaterThan(5);
  expect(bucketsUs).toHaveLength(logged.length);

  // The nth shortest pause lies between the nth smallest lower bound and the nth smallest upper bound.
  const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
  const leastUs = ascending(logged.map(({ pauses }) => pauses[0].leastNs / 1000));
  const mostUs = ascending(logged.map(({ totalNs, reachingNs }) => (totalNs - reachingNs) / 1000));
  for (const [index, min] of ascending(bucketsUs).entries()) {
    expect(min).toBeLessThanOrEqual(mostUs[index]);
    expect(Math.max(2 * min, 1)).toBeGreaterThan(leastUs[index]);
  }
});
