import { copyFileSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { CURRENT, ENGINES } from "../support/bpftrace-engines.ts";
import { inCgroup, makeCgroup } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { start, succeed, temporaryFolder } from "../support/programs.ts";
import { countOf } from "../support/summaries.ts";

const BPFTRACE = [TRACEGADGET, "bpftrace", "--local", "-o", "json"];
const withEngine = (engine) => ({ ...process.env, TRACEGADGET_BPFTRACE: engine });

/** Copies a library to each of these paths, in a folder where nobody would look for it. */
function copiesOf(library, ...paths) {
  const folder = temporaryFolder();
  return paths.map((path) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    copyFileSync(workload(library), join(folder, path));
    return join(folder, path);
  });
}

it.each(ENGINES)(
  "bpftrace %s probes every file of a library's name that its command loads",
  async (_, engine) => {
    const [first, second] = copiesOf("libtick.so", "a/libtick.so.1", "b/libtick-2.0.so");
    const [namesake] = copiesOf("libforms.so", "libtick.so");
    const script = `uprobe:libtick:tick { @calls = count(); @depth[tid] = 1; }
    uretprobe:libtick:tick /@depth[tid]/ { @returns = count(); delete(@depth[tid]); }
    usdt:libtick:ticker:tick { @numbers = sum(arg0); }
    uprobe:libnever:absent { @absent = count(); }
    tracepoint:syscalls:sys_enter_write { @answers = count(); }
    END { clear(@depth); }`;
    const lines = ["tick 1", `load ${first}`, "tick 3", `load ${second}`, "tick 4", `load ${namesake}`];
    const trace = await succeed([...BPFTRACE, "-e", script, "--", workload("ticker")], {
      env: withEngine(engine),
      input: `${lines.join("\n")}\n`,
    });
    const counts = ["@calls", "@returns", "@numbers", "@answers"].map((name) =>
      countOf(trace.summaries, name),
    );
    expect(counts).toEqual([3 + 4, 3 + 4, 6 + 10, lines.length]);
    expect(trace.notices.map(({ data }) => data.message)).toContain(
      "no libnever is loaded yet; its probes start when one is",
    );
  },
);

it("waits for a library that a running process has yet to load", async () => {
  const [cgroup, [library]] = [makeCgroup(), copiesOf("libtick.so", "libtick.so.1")];
  const program = start(inCgroup(cgroup, [workload("ticker")]));
  await program.ask("semaphore");
  const script = "usdt:tick:ticker:tick { @ = count(); }";
  const trace = start([...BPFTRACE, "--cgroup", cgroup, "-e", script], { env: withEngine(CURRENT) });
  await trace.until(/no tick is loaded yet/);
  await program.ask(`load ${library}`);
  await trace.until(/tracing with bpftrace/);
  await program.ask("tick 5");
  expect(countOf((await trace.stop()).summaries, "@")).toBe(5);
});
