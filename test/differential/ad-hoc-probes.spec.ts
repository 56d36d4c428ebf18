// argdist and trace on many releases of Go and Java, and on real servers, judged by what those programs print.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { expectTrueGoValues } from "../support/go-calls.ts";
import { expectFlagsReported, expectTrueJvmNames } from "../support/jvm-probes.ts";
import { conda, fetchedRuntimes, ROOT, workload } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { observe } from "./support/observe.ts";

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

it("shows the requests in the access log of Caddy, a stripped Go program", async () => {
  const declarations = `${temporaryFolder()}/http.h`;
  writeFileSync(
    declarations,
    `struct url { string scheme, opaque; void *user; string host, path; };
     struct request { string method; struct url *url; string protocol; };`,
  );
  const probe =
    "p:caddy:github.com/caddyserver/caddy/v2/modules/caddyhttp.(*Server).ServeHTTP" +
    '(void *server, interface writer, struct request *r) "%s %s %s", r->method, r->url->path, r->protocol';
  const { traces, log } = await observe("go", { trace: ["--declarations", declarations, probe] });
  const logged = log("access.log")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).request)
    .map(({ method, uri, proto }) => `${method} ${uri} ${proto}`);
  expect(logged.length).toBeGreaterThan(10);
  expect(traces.trace.messages.sort()).toEqual(logged.sort());
});

it("shows the statements in the log of PostgreSQL", async () => {
  const { traces, log } = await observe("postgresql", { trace: ['p:postgres:pg_parse_query "%s", arg1'] });
  const logged = [...log("server.log").matchAll(/LOG: {2}statement: (.*)/g)].map(
    ([, statement]) => statement,
  );
  expect(logged).toHaveLength(6);
  expect(traces.trace.messages).toEqual(logged);
});
