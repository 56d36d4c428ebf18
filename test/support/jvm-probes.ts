// Probes test/workloads/Probed.java. Each JVM's flags come from a variable, where no command line shows them.
import { expect } from "vitest";
import { inCgroup, makeCgroup, probeCommand } from "./local-tracing.ts";
import { TRACEGADGET, workload } from "./paths.ts";
import { start } from "./programs.ts";
import { totals } from "./summaries.ts";

const probed = (java, flags, ...args) => [
  ...["env", `JAVA_TOOL_OPTIONS=${flags}`, java, "-XX:+UseSerialGC", "-cp", workload("")],
  ...args,
];

/** Method probes fire at every call, so they are checked only if `flags` turn them on. */
export async function expectTrueJvmNames(java, flags = "-XX:+DTraceMonitorProbes") {
  const hasAll = /Method|Extended/.test(flags);
  const probes = {
    loaded: "class__loaded():char*:class",
    numbered: 'class__loaded():char*:arg1:STRCMP("Probed", arg1)',
    moved: 'class__loaded():char*:arg1 + 3:arg1 == "Probed"',
    initialized: 'class__initialization__end():char*:class + 7:class == "Probed$Item"',
    thread: 'thread__start():char*:name:name == "contender"',
    monitor: 'monitor__contended__enter():char*:class:class == "Probed$Lock"',
    pool: 'mem__pool__gc__begin():char*,char*:manager,pool:pool == "Tenured Gen"',
    ...(hasAll && {
      method: 'method__entry():char*,char*,char*:class,method,signature:method == "work"',
      array: "object__alloc():char*:class:size == 8016",
    }),
  };
  const args = Object.entries(probes).flatMap(([label, probe]) => ["-C", `u:jvm:hotspot:${probe}#${label}`]);
  const command = probed(java, flags, "-Xshare:off", "-verbose:class", "Probed");
  const trace = await probeCommand(
    "argdist",
    ["-z", "200", ...args],
    ["sh", "-c", '"$@" >&2', "sh", ...command],
  );
  const logged = [...trace.stderr.matchAll(/^\[(?:Loaded|.*class,load *\]) ([\w.$]+) /gm)].map(([, name]) =>
    name.replaceAll(".", "/"),
  );
  const { loaded, ...others } = Object.fromEntries(
    Object.keys(probes).map((it) => [it, totals(trace.summaries, it)]),
  );
  expect(logged.length).toBeGreaterThan(300);
  expect(logged.filter((name) => !loaded[name])).toEqual([]);
  expect(others).toEqual({
    numbered: { Probed: 1 },
    moved: { bed: 1 },
    initialized: { Item: 1 },
    thread: { contender: 10 },
    monitor: { Probed$Lock: 10 },
    pool: { "MarkSweepCompact Tenured Gen": 1 },
    ...(hasAll && { method: { "Probed work (ILjava/lang/String;)I": 10 }, array: { "[D": 10 } }),
  });
  expect(trace.notices.filter(({ data }) => data.reason === "Unsupported")).toEqual([]);
}

export async function expectFlagsReported(java) {
  const cgroup = makeCgroup();
  const jvm = start(inCgroup(cgroup, probed(java, "-XX:+DTraceMonitorProbes", "Probed", "wait")));
  await jvm.until(/ready/);
  const probes = ["monitor__wait", "method__return", "object__alloc"].map((name) => `u:jvm:${name}`);
  const trace = start([TRACEGADGET, "trace", "--local", "-o", "json", "--cgroup", cgroup, ...probes]);
  await trace.until(/DTraceAllocProbes/);
  await trace.stop();
  jvm.child.stdin.end("\n");
  const problems = trace.notices.filter(({ data }) => data.reason !== "Attached");
  expect(
    problems.map(({ data }) => [data.reason, /-XX:\S+ which the process lacks/.exec(data.message)?.[0]]),
  ).toEqual([
    ["Unsupported", "-XX:+DTraceMethodProbes, which the process lacks"],
    ["Unsupported", "-XX:+DTraceAllocProbes, which the process lacks"],
  ]);
}
