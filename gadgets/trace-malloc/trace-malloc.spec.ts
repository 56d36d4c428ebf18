import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { traceAllocations } from "../../test/support/library-workloads.ts";
import { makeCgroup, params, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { eventually, start } from "../../test/support/programs.ts";

const SIZES = {
  leak_malloc: 1000,
  leak_calloc: 300,
  leak_realloc: 70_000,
  leak_aligned: 128,
  leak_posix: 50,
};
const leaked = (count, sizes = SIZES) =>
  Object.fromEntries(Object.entries(sizes).map(([name, bytes]) => [name, [count, count * bytes]]));

/** Blocks and bytes by the workload's function that allocated them. */
const outstanding = (summary) =>
  Object.fromEntries(
    summary.data.rows
      .filter(({ key }) => key.at(-1)[0].endsWith("leaky]"))
      .map(({ key, count, sums }) => [key.at(-1)[0].split(" ")[0], [count, sums.bytes]]),
  );

it("shows what each function has leaked so far, and forgets a process after it ends", async () => {
  const cgroup = makeCgroup();
  const programs = [start([workload("leaky")]), start([workload("leaky")])];
  for (const program of programs) await program.until(/ready/);
  // Moved rather than started there, since a shell would bring the machine's own C library.
  writeFileSync(`${cgroup}/cgroup.procs`, String(programs[0].child.pid));
  const trace = await startTrace("trace-malloc", ["--cgroup", cgroup, ...params({ interval: "200ms" })]);
  for (const count of [20, 40]) {
    await Promise.all(programs.map((program) => program.ask("")));
    await eventually(() => expect(outstanding(trace.summaries.at(-1))).toEqual(leaked(count)));
  }
  programs[0].child.stdin.end();
  await eventually(() => expect(trace.summaries.at(-1).data.rows).toEqual([]));
  expect(trace.lost).toBe(0);
});

// test/differential/trace-malloc.spec.ts has the other allocators and ways to link them.
it("follows each function of C and C++ to its caller, and says which program is stripped", async () => {
  const { trace, shown, left } = await traceAllocations(["heap-glibc", "heap-tc-static"].map(workload), {
    untraceable: [workload("heap-stripped")],
  });
  expect(left).toMatchObject({
    "heap-glibc realloc_failed": [3, 3024],
    "heap-tc-static news": [27, 322_284],
  });
  expect(shown).toEqual(left);
  const kindsIn = (caller) =>
    trace.summaries[0].data.rows
      .filter(({ key }) => key.at(-2) === "heap-glibc" && key.at(-1)[0].startsWith(`${caller} `))
      .map(({ labels }) => labels.kind);
  expect(
    ["below_a_throw", "zeroed", "realloc_moved", "posix", "copied"].map((it) => kindsIn(it).sort()),
  ).toEqual([["malloc", "new"], ["calloc"], ["realloc"], ["aligned"], ["strdup"]]);
  expect(trace.lost).toBe(0);
  expect(trace.notices.filter(({ data }) => data.reason !== "Attached")).toMatchObject([
    { data: { reason: "Unsupported", message: expect.stringMatching(/heap-stripped: .*it is stripped/) } },
  ]);
});

it("reports what a command never freed, above minBytes", async () => {
  const flags = params({ minBytes: 1000, interval: "1h" });
  const { summaries } = await traceCommand("trace-malloc", [workload("leaky")], flags, { input: "\n" });
  expect(summaries.map(outstanding)).toEqual([leaked(20, { leak_malloc: 1000, leak_realloc: 70_000 })]);
  const stacks = summaries[0].data.rows.map(({ key }) => key.at(-1).map((frame) => frame.split(" ")[0]));
  expect(stacks.map((frames) => frames.slice(0, 2))).toContainEqual(["leak_malloc", "main"]);
});
