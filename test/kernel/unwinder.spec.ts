// The unwinder's process: what it is given to read, and what happens to a trace when it fails.
import { existsSync } from "node:fs";
import { expect, it, vi } from "vitest";
import { bpfObjectsOf, stillLoaded } from "../support/bpf-objects.ts";
import { FakeNode } from "../support/container-node.ts";
import { startTrace, traceCommand } from "../support/local-tracing.ts";
import { ROOT, workload } from "../support/paths.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";
import { sleepsOf } from "../support/scheduler.ts";
import { countOf, rowsUnder } from "../support/summaries.ts";
import { functionsOf, startBareProgram, unwindersOf } from "../support/unwinder.ts";

const BARE = workload("no-frame-pointers");
const WHOLE = /^inner < middle < main < .* < _start$/;
const stacksOf = (trace) => trace.events.map(({ data }) => functionsOf(data.userStack));
const noticesOf = ({ notices }) =>
  notices
    .filter(({ data }) => !/Attached|Waiting/.test(data.reason))
    .map(({ data }) => `${data.reason}: ${data.message}`);

/** The processes for which the kernel holds tables, according to bpftool. */
async function processesKnownTo(unwinder) {
  const bpftool = async (...args) =>
    JSON.parse((await succeed(["/usr/sbin/bpftool", "-j", "map", ...args])).stdout);
  const held = bpfObjectsOf(unwinder);
  const { id } = (await bpftool("show")).find(
    (it) => it.type === "lpm_trie" && held.includes(`map ${it.id}`),
  );
  const entries = await bpftool("dump", "id", String(id));
  return [...new Set(entries.map(({ key }) => Buffer.from(key.map(Number)).readUInt32BE(4)))];
}

it("gives trace -U the callers at an entry, at a return and in a system call, from the first event on", async () => {
  const probes = [`p:${BARE}:inner`, `r:${BARE}:inner`, "sys_getppid"];
  const trace = await traceCommand("trace", [BARE], ["-U", ...probes], { input: "call\n" });
  expect(stacksOf(trace)).toEqual([
    expect.stringMatching(WHOLE),
    expect.stringMatching(/^getppid < inner < middle < main < .* < _start$/),
    expect.stringMatching(/^middle < main < .* < _start$/),
  ]);
});

it("finds the callers of musl, which has no unwind table", async () => {
  const program = workload("no-frame-pointers-musl");
  const calls = ["sys_read", "sys_writev", "sys_nanosleep", "sys_mmap"];
  const trace = await traceCommand("trace", [program], ["-U", ...calls], { input: "nap 1\nleak\n" });
  // Until the program has said that it is ready, the loader may still be at work.
  const stacks = stacksOf(trace).slice(trace.events.findIndex(({ data }) => data.probe.includes("writev")));
  const ours = stacks.map((stack) => /(?:fgets|puts|usleep|allocate) < .*main/.exec(stack)?.[0] ?? stack);
  expect(new Set(ours)).toEqual(
    new Set([
      "puts < main",
      "fgets < main",
      "usleep < nap < main",
      "allocate < leak_most < main",
      "allocate < leak_some < main",
    ]),
  );
});

it("tells apart the callers of one allocating function, with exact totals", async () => {
  const program = await startBareProgram();
  const trace = await startTrace("trace-malloc", [...program.flags, "--top", "0"]);
  await program.ask("leak");
  const { summaries } = await trace.stop();
  const rows = rowsUnder(summaries.slice(-1), /^allocate /);
  expect(
    rows.map(({ key, count, sums }) => [functionsOf(key.at(-1).slice(0, 3)), count, sums.bytes]),
  ).toEqual([
    ["allocate < leak_most < main", 30, 30_000],
    ["allocate < leak_some < main", 10, 10_000],
  ]);
});

it("serves a gadget that is not built in, at a USDT probe", async () => {
  const { summaries } = await traceCommand("test-stacks", [BARE], [], { input: "call\ncall\n" });
  const rows = summaries.flatMap(({ data }) => data.rows);
  expect(rows.map(({ key, count, sums }) => [functionsOf(key.at(-1)), count, sums.argument])).toEqual([
    [expect.stringMatching(WHOLE), 2, 14],
  ]);
});

it("serves all of a node's traces from one process, which reads only what they select and is paid for", async () => {
  const node = new FakeNode();
  const [first, second, twin] = ["first", "second", "twin"].map((name) => node.run(name, [BARE]));
  for (const program of [first, second, twin]) await program.until(/ready/);
  const traces = await Promise.all(
    ["first", "second"].map((pod) => node.trace({ gadget: "profile-offcpu" }, [pod])),
  );
  const charged = vi.spyOn(traces[0].tracer.meter, "spendElsewhere");
  await Promise.all([first, second, twin].map((program) => program.ask("nap 200")));

  const [unwinder, ...others] = unwindersOf(process.pid);
  expect(others).toEqual([]);
  expect(new Set(await processesKnownTo(unwinder))).toEqual(new Set([first.child.pid, second.child.pid]));
  await eventually(() => expect(charged.mock.calls.some(([ms]) => ms > 0)).toBe(true));
  const objects = bpfObjectsOf(unwinder);
  await traces[0].tracer.stop();
  expect(unwindersOf(process.pid)).toEqual([unwinder]);
  await traces[1].tracer.stop();
  expect(unwindersOf(process.pid)).toEqual([]);
  await eventually(async () => expect(await stillLoaded(objects)).toEqual([]));
});

it("follows frame pointers while the unwinder is dead, restarts it, and takes it along when killed", async () => {
  const program = await startBareProgram();
  const trace = await startTrace("trace", [...program.flags, "-U", `p:${BARE}:inner`]);
  process.kill(unwindersOf(trace.child.pid)[0], "SIGKILL");
  await trace.until(/FramePointers/);
  await program.ask("call");
  await trace.until(/Restarted/);
  expect(noticesOf(trace)).toEqual([
    "FramePointers: stacks follow frame pointers until it has been restarted, because the unwinder ended with SIGKILL",
    "Restarted: the unwinder is running again",
  ]);
  await program.ask("call");
  await eventually(() =>
    expect(stacksOf(trace)).toEqual([expect.stringMatching(/^inner < middle/), expect.stringMatching(WHOLE)]),
  );

  const [unwinder] = unwindersOf(trace.child.pid);
  const objects = bpfObjectsOf(unwinder);
  await trace.stop("SIGKILL");
  await eventually(async () => expect(await stillLoaded(objects)).toEqual([]));
});

it("counts, marks and reports the stacks that a hanging unwinder does not deliver", async () => {
  const program = await startBareProgram();
  const before = await sleepsOf(program.child.pid);
  const trace = await startTrace("profile-offcpu", [...program.flags, "--top", "0"]);
  const [unwinder] = unwindersOf(trace.child.pid);
  process.kill(unwinder, "SIGSTOP");
  await program.ask("nap 200");
  const ended = (await sleepsOf(program.child.pid)) - before - 1;
  const { summaries, lost } = await trace.stop();

  const marked = rowsUnder(summaries, /^\(frame pointers only\) /).reduce((sum, { count }) => sum + count, 0);
  expect([marked + lost, countOf(summaries)]).toEqual([ended, marked]);
  expect(noticesOf(trace).at(-1)).toMatch(
    `FramePointers: ${marked} of ${marked} stacks so far follow frame pointers`,
  );
  expect(existsSync(`/proc/${unwinder}`)).toBe(false);
});

it("says so when a runtime is too new, or unknown", async () => {
  const { stdout } = await succeed([`${ROOT}/test/workloads/fetch-runtimes`, "python-3.15"]);
  const script = `echo jit | ${BARE}; ${stdout.trim()}/bin/python3 -c 'import time; time.sleep(0.01)'`;
  const trace = await traceCommand("trace", ["/bin/sh", "-c", script], ["-U", "sys_clock_nanosleep"]);
  expect(noticesOf(trace)).toEqual([
    expect.stringMatching(/^FramePointers: it runs code of a runtime that the unwinder does not know/),
    expect.stringMatching(/^FramePointers: some stacks have only native frames.*Python 3\.15/),
  ]);
});

it("works without the unwinder, and says how to get it", async () => {
  const folder = temporaryFolder();
  await succeed(["cp", "-r", `${ROOT}/package.json`, folder]);
  await succeed([
    "sh",
    "-c",
    'tar -C "$0" -c --exclude=test --exclude=unwinder build | tar -C "$1" -x',
    ROOT,
    folder,
  ]);
  const argv = ["trace", "--local", "-o", "json", "-U", `p:${BARE}:inner`, "--", BARE];
  const trace = await succeed([process.execPath, `${folder}/build/plugin.cjs`, ...argv], { input: "call\n" });
  expect(noticesOf(trace)).toEqual([
    expect.stringMatching(/^FramePointers: .*is not built; run `make build`$/),
  ]);
  expect(stacksOf(trace)).toEqual([expect.stringMatching(/^inner < middle/)]);
});
