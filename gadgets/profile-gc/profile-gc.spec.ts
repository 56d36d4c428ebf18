import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { loggedPauses, pythonStats } from "../../test/support/gc-truth.ts";
import { traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start, temporaryFolder } from "../../test/support/programs.ts";
import { countOf, leastSumOf } from "../../test/support/summaries.ts";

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

it("puts as many JVM pauses in buckets as the GC log lists, around the log's total", async () => {
  const log = `${temporaryFolder()}/gc.log`;
  const java = [
    workload("jre/bin/java"),
    "-Xmx96m",
    "-XX:+UseG1GC",
    `-Xlog:gc*:file=${log}`,
    "-cp",
    workload(""),
    "GcLoad",
  ];
  const { summaries } = await traceCommand("profile-gc", java);
  const logged = loggedPauses(readFileSync(log, "utf8"));
  // One pause may hold two collections.
  expect(countOf(summaries, "JVM pauses in microseconds") / logged.length).toSatisfy(
    (share) => share > 0.8 && share <= 1,
  );
  const loggedUs = logged.reduce((sum, { ms }) => sum + ms * 1000, 0);
  expect(loggedUs / leastSumOf(summaries)).toSatisfy((ratio) => ratio > 0.5 && ratio < 2);
});
