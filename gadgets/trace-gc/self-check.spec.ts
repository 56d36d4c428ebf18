// Whatever a runtime counts and the probes miss must come out as lost. Each fault here is injected.
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../../test/support/programs.ts";

const stops = (home) => [`${home}/bin/java`, "-Xms128m", "-XX:+UseSerialGC", "-cp", workload(""), "Stops"];
const reasonsOf = (trace) => trace.notices.map(({ data }) => data.reason);

async function startJvm(cgroup, home = workload("jre")) {
  const jvm = start(inCgroup(cgroup, stops(home)));
  await jvm.until(/ready/);
  return jvm;
}

async function collect(jvm, times) {
  for (let left = times; left > 0; left--) await jvm.ask("gc");
}

/** A copy of the JRE without USDT, whose libjvm.so `change` rewrites. */
async function changedJre(change) {
  const home = `${temporaryFolder()}/jre`;
  cpSync(workload("jre-symbols"), home, { recursive: true });
  await change(`${home}/lib/server/libjvm.so`);
  return home;
}

const replaceIn = (path, text, replacement) =>
  writeFileSync(path, readFileSync(path, "latin1").replaceAll(text, replacement), "latin1");

it("counts what happened between two collections that the probes saw", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const jvm = await startJvm(selected);
  await collect(jvm, 2);
  const trace = await startTrace("trace-gc", ["--cgroup", selected]);
  await collect(jvm, 1);
  writeFileSync(`${other}/cgroup.procs`, String(jvm.child.pid));
  await collect(jvm, 3);
  writeFileSync(`${selected}/cgroup.procs`, String(jvm.child.pid));
  await collect(jvm, 1);
  await trace.stop();
  expect([trace.events.length, trace.lost]).toEqual([2, 3]);
  expect(trace.records.find(({ type }) => type === "lost").data.where).toBe("probes");
  expect(reasonsOf(trace)).toEqual(["Attached", "Incomplete"]);
});

it("notices probes that attach but never fire", async () => {
  const begin = "_ZN14RuntimeService22record_safepoint_beginEl";
  const swap = ["--redefine-sym", `${begin}=hidden`, "--redefine-sym", `_ZN14RuntimeService4initEv=${begin}`];
  const cgroup = makeCgroup();
  const jvm = await startJvm(cgroup, await changedJre((path) => succeed(["objcopy", ...swap, path])));
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  // Only what follows the agent's first look at the counter is its to answer for.
  let collections = 0;
  for (; trace.lost === 0; collections++) await collect(jvm, 1);
  const first = trace.lost;
  await collect(jvm, 3);
  await eventually(() => expect(trace.lost).toBeGreaterThanOrEqual(first + 3));
  await trace.stop();
  expect(trace.lost).toBeLessThanOrEqual(collections + 3);
  expect([trace.events, reasonsOf(trace)]).toEqual([[], ["Attached", "Incomplete"]]);
  expect(trace.notices[1].data.message).toMatch(
    /^JVM in .*libjvm\.so has counted collections that the probes did not see/,
  );
});

it("counts what a new process collected before its file was probed, which is no fault", async () => {
  const cgroup = makeCgroup();
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  trace.child.kill("SIGSTOP");
  const jvm = await startJvm(cgroup);
  await collect(jvm, 2);
  trace.child.kill("SIGCONT");
  await trace.until(/"Attached"/);
  await collect(jvm, 1);
  await trace.stop();
  expect([trace.events.length, trace.lost, reasonsOf(trace)]).toEqual([
    1,
    2,
    ["Waiting", "Attached", "Missed"],
  ]);
});

it("traces a release that it does not know, and says that it is unverified", async () => {
  const home = await changedJre((path) => replaceIn(path, " JRE (17.", " JRE (99."));
  const trace = await traceCommand("trace-gc", stops(home), [], { input: "gc" });
  expect([trace.events.length, reasonsOf(trace)]).toEqual([1, ["Waiting", "Attached", "Unverified"]]);
  expect(trace.notices[2].data.message).toMatch(/is version 99\.[\d.]+, which has not been tested/);
});

it("names a JVM whose safepoint it cannot find", async () => {
  const home = await changedJre(async (path) => {
    await succeed(["strip", path]);
    replaceIn(path, "Safepoint synchronization initiated", "Safepoint synchronization INITIATED");
  });
  const trace = await traceCommand("trace-gc", stops(home), [], { input: "gc" });
  expect(trace.events).toEqual([]);
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unsupported",
    message: expect.stringMatching(
      /usdt: it has no USDT probes; symbol: .*stripped.*located: it lacks the text/,
    ),
  });
});
