import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, params, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import { conda, fetchedRuntimes, workload } from "../../test/support/paths.ts";
import { eventually, start, temporaryFolder } from "../../test/support/programs.ts";
import {
  changedPython,
  expectExactCounter,
  expectExactEvents,
  expectExactLifecycle,
  expectExactThreads,
  expectExactTriggers,
  LOAD,
  pythonStats,
  script,
  statsOfEvents,
  timedCollections,
} from "../../test/support/python-gc.ts";

const generational = () => conda("python=3.14.8=*_cp314");
const freeThreaded = () => conda("python=3.14.7=*_cp314t");

it.each([
  ["probes", "/usr/bin/python3", "usdt"],
  ["symbols only", workload("python-symbols"), "symbol"],
  ["neither, profile-optimised", workload("python-stripped"), "located"],
  ["neither, in a library", workload("python-shared"), "located"],
])("agrees with gc.get_stats() and gc.callbacks with %s", (_, python, source) =>
  expectExactEvents(python, source),
);

// Its collector picks the generation itself, and its lists are aligned to only four bytes.
it.each([
  ["probes", "python3", "usdt"],
  ["neither probes nor symbols", "python3-stripped", "located"],
])("agrees with gc.get_stats() and gc.callbacks on Debian 13's 3.13 with %s", (_, name, source) =>
  expectExactEvents(`${fetchedRuntimes("python")}/bin/${name}`, source),
);

it("agrees with 3.14, whose counters have moved", async () => {
  await expectExactEvents(`${generational()}/bin/python3`, "symbol");
  await expectExactCounter(`${generational()}/bin/python3`);
});

it("reports only the thread that collects in a free-threaded build, and its line", async () => {
  const python = await changedPython(freeThreaded(), ["--strip-all"]);
  await expectExactThreads(python, "located");
  await expectExactTriggers(python, "located", { hasCause: true });
});

it("gives the line that set a collection off through 3.11's probes", () =>
  expectExactTriggers("/usr/bin/python3", "usdt", { hasCause: false }));

it("gives the line and the cause through 3.13's probes", () =>
  expectExactTriggers(`${fetchedRuntimes("python")}/bin/python3`, "usdt", { hasCause: true }));

it("loses nothing through a fork, an exec, sub-interpreters and shutdown", () =>
  expectExactLifecycle(`${fetchedRuntimes("python")}/bin/python3`, "usdt"));

it("counts as lost what CPython collects without passing the probes", async () => {
  // The collector's name goes to a function through which only automatic collections pass.
  const python = await changedPython(generational(), [
    "--wildcard",
    "--strip-symbol=gc_collect_main.*",
    "--redefine-sym=_Py_RunGC=gc_collect_main",
  ]);
  const cgroup = makeCgroup();
  const program = start(inCgroup(cgroup, [python, script("on_request")]));
  await program.until(/ready/);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  const first = Number(await program.ask("automatic"));
  // No probe fires now, so only the agent's own look at the counter can notice.
  await eventually(async () => {
    await program.ask("manual");
    expect(trace.notices.map(({ data }) => data.reason)).toContain("Incomplete");
  });
  await program.ask("manual");
  const last = Number(await program.ask("automatic"));
  await trace.stop();
  expect(trace.events).toHaveLength(2);
  expect(trace.lost).toBe(last - first - 1);
});

it("traces a release that it does not know, and says that it is unverified", async () => {
  const python = await changedPython(generational(), []);
  const bytes = readFileSync(python);
  const table = bytes.indexOf(Buffer.from("xdebugpy\xf0\x08\x0e\x03", "latin1"));
  bytes[table + 10] = 16;
  writeFileSync(python, bytes);
  const trace = await traceCommand("trace-gc", [python, LOAD]);
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unverified",
    message: expect.stringContaining("version 3.16.8"),
  });
  expect(trace.events.at(-1).data).toMatchObject({ generation: 2, trigger: null, cause: null });
});

it("keeps the collections that last minDuration, and drops the shorter ones", async () => {
  const minNs = 20e6;
  const flags = params({ minDuration: "20ms" });
  const trace = await traceCommand("trace-gc", ["/usr/bin/python3", LOAD, "timed"], flags);
  const timed = timedCollections(trace.stderr, "usdt");
  const long = timed.filter(({ leastNs }) => leastNs >= minNs);
  const short = timed.filter(({ mostNs }) => mostNs < minNs);
  expect(long).toHaveLength(3);
  expect(short).not.toEqual([]);

  const wasReported = ({ collected }) => trace.events.some(({ data }) => data.collected === collected);
  expect(long.filter(wasReported)).toEqual(long);
  expect(short.filter(wasReported)).toEqual([]);
  for (const { data } of trace.events) expect(data.durationNs).toBeGreaterThanOrEqual(minNs);
});

it.each(["python-symbols", "python-stripped"])(
  "counts equal gc.get_stats() in %s while finalizers switch greenlets",
  async (python) => {
    const trace = await traceCommand("trace-gc", [workload(python), workload("greenlets.py"), "count"]);
    expect(statsOfEvents(trace.events)).toEqual(pythonStats(trace.stderr));
  },
);

it("finds an interpreter that goes by another name", async () => {
  const renamed = `${temporaryFolder()}/uwsgi`;
  copyFileSync("/usr/bin/python3", renamed);
  await expectExactEvents(renamed, "usdt");
});

it.each([
  ["unshare", "--fork", "--pid"],
  ["runuser", "-u", "root", "--"],
])("runs to its end behind %s, which stops whenever its child does", async (...wrapper) => {
  const trace = await traceCommand("trace-gc", [...wrapper, "/usr/bin/python3", LOAD]);
  // The wrapper may let it go a moment early, but full collections come much later.
  expect(statsOfEvents(trace.events).collections[2]).toBe(pythonStats(trace.stderr).collections[2]);
});

it("attaches to an interpreter that is already running, and ignores its unselected twin", async () => {
  const cgroup = makeCgroup();
  const command = [workload("python-stripped"), LOAD, "gated"];
  const [selected, twin] = [start(inCgroup(cgroup, command)), start(command)];
  await Promise.all([selected.until(/waiting/), twin.until(/waiting/)]);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  const [stats] = await Promise.all([selected.ask("go"), twin.ask("go")]);
  await trace.stop();
  expect(statsOfEvents(trace.events)).toEqual(pythonStats(stats));
});

it("reports an interpreter that it cannot locate as unsupported, not as idle", async () => {
  const trace = await traceCommand("trace-gc", [workload("python-opaque"), LOAD]);
  expect(trace.events).toEqual([]);
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unsupported",
    message: expect.stringMatching(/python-opaque: usdt: .*; symbol: .*; located: it lacks the text/),
  });
});

it("needs only the two GC probes", async () => {
  const trace = await traceCommand("trace-gc", [workload("python-gc-probes")]);
  expect(trace.events.map(({ data }) => data)).toMatchObject([
    { generation: 2, collected: 7, source: "usdt" },
  ]);
});

it("lists the probes that are present when the GC ones are not", async () => {
  const trace = await traceCommand("trace-gc", [workload("python-other-probes")]);
  expect(trace.notices.at(-1).data.message).toMatch(
    /no probe python:gc__done, only .*python:function__entry/,
  );
});

it("traces both a child and an exec behind a shell wrapper", async () => {
  const java = `${workload("jre/bin/java")} -Xmx96m -cp ${workload("")} GcLoad`;
  const commands = `sleep 2; /usr/bin/python3 ${LOAD} gated; exec ${java} gated`;
  const cgroup = makeCgroup();
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  const shell = start(inCgroup(cgroup, ["sh", "-c", commands]));
  // Nothing holds a process back in this mode, so each runtime waits until its probes are in place.
  for (const title of ["Python", "JVM"]) {
    await trace.until(new RegExp(`"Attached".*${title}`));
    shell.child.stdin.write("go\n");
  }
  await shell.exited;
  await trace.stop();
  expect(new Set(trace.events.map(({ data }) => data.language))).toEqual(new Set(["python", "jvm"]));
});
