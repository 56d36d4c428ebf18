import { expect, it } from "vitest";
import { pythonStats } from "../support/gc-truth.ts";
import { inCgroup, makeCgroup, probeCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { start, succeed } from "../support/programs.ts";
import { totals } from "../support/summaries.ts";

const CALLS = workload("calls");
const argdist = (args, ...scenario) => probeCommand("argdist", args, [CALLS, ...scenario]);

it("gives log2 histograms and counts, several at once", async () => {
  const { summaries } = await argdist(
    [
      ...["-H", "p:calls:take(long value):s64:value#sizes"],
      ...["-H", "r:calls:take():::$retval >= 1024#results"],
      ...["-C", "p:calls:take(long value):u8:value & 1:value > 0 && value <= 10#parity"],
      ...["-C", "p:calls:take()"],
    ],
    ...["take", "-2", "600"],
  );
  const powers = Object.fromEntries([2, 4, 8, 16, 32, 64, 128, 256].map((power) => [power, power]));
  expect(totals(summaries, "sizes")).toEqual({ "-9223372036854775808": 2, 0: 2, ...powers, 512: 89 });
  expect(totals(summaries, "results")).toEqual({ 1024: 89 });
  expect(totals(summaries, "parity")).toEqual({ 0: 5, 1: 5 });
  expect(totals(summaries, "p:calls:take()")).toEqual({ "": 603 });
  expect(summaries.findLast(({ data }) => data.label === "results")).toMatchObject({
    type: "summary",
    gadget: "argdist",
    data: { buckets: expect.any(Array) },
  });
});

it("counts by strings and tuples, with null for a string that cannot be read", async () => {
  const pair = "p:calls:pair(char *name, int size)";
  const { summaries } = await argdist(
    [
      ...["-C", `${pair}:char*,int:name,size#tuples`],
      ...["-C", `${pair}:int:size:STRCMP("apple", name)#exact`],
      ...["-C", `${pair}:char*:name:STARTSWITH("app", name)#prefix`],
      ...["-C", `${pair}:char*,u32:$COMM,$PID == $pid#task`],
    ],
    "pairs",
  );
  const tuples = ["apple", "apples", "fig"].flatMap((name) => [0, 1].map((size) => [`${name} ${size}`, 10]));
  expect(totals(summaries, "tuples")).toEqual({ ...Object.fromEntries(tuples), "null 9": 1 });
  expect(totals(summaries, "exact")).toEqual({ 0: 10, 1: 10 });
  expect(totals(summaries, "prefix")).toEqual({ apple: 20, apples: 20 });
  expect(totals(summaries, "task")).toEqual({ "calls 1": 61 });
});

it("cuts strings with -z, keeps the top rows with -T, and shows hexadecimal with -x", async () => {
  const { summaries } = await argdist(
    ["-i", "60", "-z", "3", "-T", "1", "-x", "-C", "p:calls:pair(char *name):char*,int:name,255"],
    "pairs",
  );
  expect(summaries.map(({ data }) => data)).toMatchObject([
    { rows: [{ key: ["app", "0xff"], count: 40 }], omittedRows: 2 },
  ]);
});

it("pairs each return with its own entry, across threads and under recursion", async () => {
  const descend = "r:calls:descend(long base, long depth)";
  const { summaries, lost } = await argdist(
    [
      "-C",
      `${descend}:long:$retval - $entry(base) - $entry(depth)#difference`,
      "-C",
      `${descend}:long:$entry(base)#base`,
    ],
    "threads",
  );
  expect([totals(summaries, "difference"), lost]).toEqual([{ 0: 2000 }, 0]);
  expect(totals(summaries, "base")).toEqual({ 0: 500, 1000: 500, 2000: 500, 3000: 500 });
});

it("pairs each return in deep recursion", async () => {
  const { summaries, lost } = await argdist(["-C", "r:calls:descend():int:$latency > 0"], "descend", "99");
  expect([totals(summaries), lost]).toEqual([{ 1: 100 }, 0]);
});

it("measures latency in the C library and in a system call", async () => {
  const slept = (point) => [
    "-C",
    `${point}(struct timespec *time):long,int:$entry(time->tv_nsec),$latency >= 20000000 && $latency < 2000000000#${point}`,
  ];
  const clockSleep =
    "r::sys_clock_nanosleep(int clock, int flags, struct timespec *time):long,int:time->tv_nsec,$latency >= 20000000#call";
  const { summaries } = await argdist([...slept("r:c:nanosleep"), "-C", clockSleep], "structs");
  expect([totals(summaries, "r:c:nanosleep"), totals(summaries, "call")]).toEqual([
    { "20000000 1": 1 },
    { "20000000 1": 1 },
  ]);
});

it("reads a tracepoint's fields and a USDT probe's named arguments", async () => {
  const trace = await probeCommand(
    "argdist",
    [
      "-C",
      "u:python:gc__start():int:generation#gc",
      "-C",
      "t:syscalls:sys_enter_write():int:args->fd#writes",
    ],
    ["/usr/bin/python3", workload("gc_load.py")],
  );
  expect(totals(trace.summaries, "gc")).toEqual({ ...pythonStats(trace.stderr).collections });
  expect(Object.keys(totals(trace.summaries, "writes"))).toEqual(["1"]);
});

it("loses no count between intervals, and adds them up with -c", async () => {
  const specifier = ["-i", "0.1", "-C", "p:calls:take(long value):long:value"];
  const expected = { 0: 100, 1: 100, 2: 100, 3: 100 };
  const apart = await argdist(specifier, "steady", "400");
  expect(apart.summaries.filter(({ data }) => data.rows.length > 0).length).toBeGreaterThan(2);
  expect(totals(apart.summaries)).toEqual(expected);
  expect(totals((await argdist(["-c", ...specifier], "steady", "400")).summaries.slice(-1))).toEqual(
    expected,
  );
});

it("counts as lost what does not fit in the kernel's table", async () => {
  const { summaries, lost } = await argdist(
    ["-i", "600", "-C", "p:calls:take(long value):long:value"],
    "take",
    "1",
    "40000",
  );
  expect([summaries[0].data.rows.length, lost]).toEqual([32768, 40000 - 32768]);
});

it("keeps to the process that -p names, for -n summaries", async () => {
  const [chosen] = [start([CALLS, "steady", "1000000"]), start([CALLS, "steady", "1000000"])];
  const flags = [
    "--local",
    "-p",
    String(chosen.child.pid),
    "-i",
    "0.3",
    "-n",
    "3",
    "-C",
    "p:calls:take():int:$PID",
  ];
  const { summaries } = await succeed([TRACEGADGET, "argdist", "-o", "json", ...flags]);
  expect([summaries.length, Object.keys(totals(summaries))]).toEqual([3, [String(chosen.child.pid)]]);
});

it("leaves an unselected process out of its histograms, and draws them", async () => {
  const cgroup = makeCgroup();
  const resident = start(inCgroup(cgroup, ["sh", "-c", `echo ready; exec ${CALLS} steady 1000000`]));
  await resident.until(/ready/);
  const flags = [
    "--local",
    "--cgroup",
    cgroup,
    "-i",
    "600",
    "-H",
    "p:calls:take(long value):u64:value:value > 3#sizes",
  ];
  const trace = start([TRACEGADGET, "argdist", ...flags]);
  await trace.until(/tracing calls:take/);
  await succeed([CALLS, "take", "100", "200"]);
  await succeed(inCgroup(cgroup, [CALLS, "take", "4", "15"]));
  expect((await trace.stop()).lines.slice(1)).toEqual([
    "sizes",
    "     value               : count     distribution",
    `         4 -> 7          : 4         |${"*".repeat(20).padEnd(40)}|`,
    `         8 -> 15         : 8         |${"*".repeat(40)}|`,
  ]);
});
