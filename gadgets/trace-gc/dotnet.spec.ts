import { writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { describe, expect, it } from "vitest";
import { readCounters } from "../../agent/engines/gadget/counter-poll.ts";
import { mappedFiles } from "../../agent/files/process-files.ts";
import { ownFileAccess } from "../../agent/files/shared-by-trace.ts";
import { ElfFile } from "../../agent/linux/elf/elf-file.ts";
import { dotnetReader } from "../../agent/runtimes/dotnet/reader.ts";
import {
  expectRuntimesFigures,
  expectTimedSuspensions,
  MODES,
  onRuntime,
  SDK,
  sampling,
  singleFileApp,
  startWorkload,
  traceWorkload,
} from "../../test/support/dotnet-gc.ts";
import { inCgroup, makeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { start, succeed, temporaryFolder } from "../../test/support/programs.ts";

/** Reads the count of collections as the agent's self-check does, from a process of this executable. */
async function polledCount(path, pid) {
  await using file = await open(path);
  const elf = await ElfFile.read(file);
  const build = { ...(await dotnetReader.read(elf)), biasOf: (range) => elf.biasOf(range) };
  const fileKey = (await mappedFiles(pid)).find(({ isExecutable }) => isExecutable).key;
  const readings = await readCounters(
    pid,
    [{ fileKey, result: { kind: "attached", build } }],
    ownFileAccess(),
  );
  return readings[0]?.count;
}

describe(".NET 8", () => {
  it("has pauses that sum to the runtime's total, while a profiler suspends it too", async () => {
    const run = await traceWorkload(onRuntime(SDK), { ...MODES.background, ...sampling() });
    expectRuntimesFigures(run, "background");
    expect(run.truth.suspensions.filter(({ reason }) => reason === 0).length).toBeGreaterThan(0);
  });

  it("reports the profiler's suspensions as safepoints when asked, under the server collector", async () => {
    const run = await traceWorkload(onRuntime(SDK), { ...MODES.server, ...sampling() }, { safepoints: true });
    expect(expectRuntimesFigures(run, "server").map(({ data }) => data.cause)).toContain("SuspendOther");
  });

  it("is found in a single-file app", async () => {
    expectRuntimesFigures(await traceWorkload(singleFileApp(), MODES.workstation), "workstation");
  });

  it("has its pauses timed when the collector comes from another file", async () => {
    expectTimedSuspensions(
      await traceWorkload(onRuntime(SDK), { ...MODES.background, DOTNET_GCName: "libclrgc.so" }),
    );
  });

  it("has a count that the agent can read from outside", async () => {
    const [app] = singleFileApp();
    const { program, work } = await startWorkload([app], MODES.server);
    await work();
    const count = Number(await program.ask(""));
    expect(await polledCount(app, program.child.pid)).toBe(count);
  });

  it("counts as lost the collections that the probes did not report", async () => {
    const { cgroup, program, work } = await startWorkload(onRuntime(SDK), MODES.workstation);
    const moveTo = (folder) => writeFileSync(`${folder}/cgroup.procs`, String(program.child.pid));
    await work();
    const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
    await trace.until(/"Attached"/);
    const first = Number(await program.ask(""));
    // The probes ignore the process while it is in another cgroup.
    moveTo(makeCgroup());
    for (let count = 0; count < 3; count++) await program.ask("");
    moveTo(cgroup);
    const last = Number(await program.ask(""));
    await trace.stop();
    await program.stop("SIGTERM");
    expect([trace.events.length, trace.lost]).toEqual([2, last - first - 1]);
    expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Attached", "Incomplete"]);
  });
});

it("says that a program with Native AOT's section is not supported", async () => {
  const program = `${temporaryFolder()}/aot`;
  await succeed(["objcopy", "--add-section", "__managedcode=/bin/true", "/bin/cat", program]);
  const cgroup = makeCgroup();
  start(inCgroup(cgroup, [program]));
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  await trace.until(/"Unsupported"/);
  expect(trace.stdout).toContain("Native AOT, whose runtime is not supported");
});
