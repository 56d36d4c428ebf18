// argdist and trace on many releases of Go and Java, and on real servers, judged by what those programs print.
import { execFileSync } from "node:child_process";
import { describe, expect, it } from "vitest";
import { expectTrueGoValues } from "../support/go-calls.ts";
import { expectFlagsReported, expectTrueJvmNames } from "../support/jvm-probes.ts";
import { conda, fetchedRuntimes, ROOT, workload } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";

/** The first build with a release fetches it and compiles its runtime. */
const BUILD_TIMEOUT_MS = 900_000;
const fromConda = (release) => `${conda(`go-nocgo=${release}`)}/bin/go`;
const fromModule = (release) =>
  execFileSync(`${ROOT}/test/workloads/gc/go/fetch-go`, [release], { encoding: "utf8" }).trim();

describe("Go", { timeout: BUILD_TIMEOUT_MS }, () => {
  // Each of the first five has a table of functions, or a calling convention, that the one before it lacks.
  it.each([
    ["1.15.11", "stripped", fromConda],
    ["1.16.10", "plain", fromConda],
    ["1.17.8", "stripped", fromConda],
    ["1.19.9", "stripped", fromConda],
    ["1.20.14", "pie+stripped", fromModule],
    ["1.22.12", "cgo+pie", fromModule],
    ["1.27.5", "stripped", fromModule],
  ])("%s, %s, has its arguments and results read", async (release, variant, find) => {
    const program = `${temporaryFolder()}/go-calls`;
    await succeed([`${ROOT}/test/workloads/go-calls/build`, find(release), variant, program], {
      timeout: BUILD_TIMEOUT_MS,
    });
    const said = await expectTrueGoValues(program);
    expect(said.includes("has inlined main.sometimes into main.main")).toBe(!/^1\.1[5-7]/.test(release));
  });
});

describe.each([
  ["8", () => conda("openjdk=8.0.472"), "-XX:+ExtendedDTraceProbes"],
  ["17", () => workload("jre"), "-XX:+ExtendedDTraceProbes"],
  [
    "25",
    () => fetchedRuntimes("jdk"),
    "-XX:+DTraceMonitorProbes -XX:+DTraceMethodProbes -XX:+DTraceAllocProbes",
  ],
])("JDK %s", { timeout: BUILD_TIMEOUT_MS }, (_, home, flags) => {
  it("gives the names that its log gives", () => expectTrueJvmNames(`${home()}/bin/java`, flags));
  it("has the flags that it lacks named", () => expectFlagsReported(`${home()}/bin/java`));
});
