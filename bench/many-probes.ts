// How much longer a whole run takes with twenty probes than with one, from the command's start to its exit. Most of
// what a probe adds is waiting for the kernel, so this is the one ratio that is taken from the wall clock.
import { once } from "node:events";
import { Cgroup, Running, TRACEGADGET, until, WORKLOADS } from "./support/processes.ts";
import { alternate } from "./support/ratios.ts";
import { judgeSlowdown, Results } from "./support/results.ts";

const CASE_MS = 50_000;
const PROGRAM = `${WORKLOADS}/sharer`;

using cgroup = new Cgroup("selected");
await using selected = cgroup.start([PROGRAM]);
await selected.ask("look");

/** Each probe is on a function of its own. With `isOwnCommand`, the trace starts a program that exits at once. */
async function wholeRunMs(probes: string[], isOwnCommand: boolean): Promise<number> {
  const startMs = performance.now();
  await using tracer = new Running([
    TRACEGADGET,
    "argdist",
    "--local",
    ...probes.flatMap((probe) => ["-C", probe]),
    "-o",
    "json",
    ...(isOwnCommand ? ["--", PROGRAM] : ["--cgroup", cgroup.path]),
  ]);
  const closed = once(tracer.child, "close");
  tracer.child.stdin?.end();
  for (const _ of probes) await tracer.line(/"Attached"/);
  if (!isOwnCommand) {
    await until("the trace", () => tracer.stderr.includes("Tracing with"), 1);
    tracer.child.kill("SIGINT");
  }
  await closed;
  return performance.now() - startMs;
}

const entry = (name: string): string => `p:sharer:${name}()`;
const CASES = [
  { name: "Entries, in a command", probeOn: entry, isOwnCommand: true },
  { name: "Entries, in a running process", probeOn: entry, isOwnCommand: false },
  {
    name: "Returns with $latency, in a command",
    probeOn: (name: string) => `r:sharer:${name}():u64:$latency`,
    isOwnCommand: true,
  },
];

const results = new Results("A whole run of argdist");
const ratios = new Map<string, number[]>();
for (const { name, probeOn, isOwnCommand } of CASES) {
  const timer = (count: number, measure: string) => async (): Promise<number> => {
    const probes = Array.from({ length: count }, (_, index) => probeOn(`spare${10 + index}`));
    const ms = await wholeRunMs(probes, isOwnCommand);
    results.add(name, { [measure]: ms });
    return ms;
  };
  const samples: number[] = [];
  for (const endMs = performance.now() + CASE_MS; performance.now() < endMs; )
    samples.push(...(await alternate(1, timer(20, "20 probes, ms"), timer(1, "One probe, ms"))));
  ratios.set(name, samples);
}
results.print();
for (const [name, samples] of ratios)
  judgeSlowdown(`20 probes against one (${name.toLowerCase()})`, samples, 1.3);
