// A machine's speed drifts by far more than 1% between two runs. So two processes do the same work at the same time on
// one CPU, and only one of them is under trace-gc. They then swap roles, which cancels whatever makes one of them faster.
import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { OutputFile } from "./output-file.ts";
import { type Cgroup, cpuMsOf, Running, TRACEGADGET, until } from "./processes.ts";
import type { Results } from "./results.ts";

export const ON_LAST_CPU = ["taskset", "--cpu-list", `${availableParallelism() - 1}`];

/** Each twin needs its own copy of the runtime, so that the other's probes are not in its file. */
export interface Twin {
  /** The cgroup to select when it is this twin's turn. */
  cgroup: Cgroup;
  /** Does one run of its work for each line, and answers with a line. */
  worker: Running;
}

export interface Comparison {
  name: string;
  runsATurn: number;
  /** Rounds go on for this long, whatever their results. */
  durationMs: number;
  /** Throws unless the trace has the right number of events for the answers that the worker gave. */
  checkEvents(events: number, answers: string[]): void;
}

export function scratchFolder(resources: AsyncDisposableStack): string {
  return resources.adopt(mkdtempSync(`${tmpdir()}/tracegadget-bench-`), (it) =>
    rmSync(it, { recursive: true }),
  );
}

/** Runs `work` under a trace of the cgroup, from the moment that its probes are in place. Also gives the number of events. */
export async function whileTracing<Result>(
  args: string[],
  cgroup: Cgroup,
  work: () => Promise<Result>,
): Promise<[Result, number]> {
  using output = new OutputFile();
  await using tracer = new Running(
    [TRACEGADGET, ...args, "--local", "--cgroup", cgroup.path, "-o", "json"],
    output.fd,
  );
  await until(
    "the probes",
    () => tracer.stderr.includes("Tracing with") && output.count('"Attached"') > 0,
    2,
  );
  const result = await work();
  await tracer[Symbol.asyncDispose]();
  return [result, output.count('"type":"event"')];
}

/** A trap's time counts as the worker's own CPU time. */
export async function takeTurn(worker: Running, runs: number): Promise<{ cpuMs: number; answers: string[] }> {
  const [beforeMs, answers] = [cpuMsOf(worker.pid), [] as string[]];
  while (answers.length < runs) answers.push(await worker.ask("go"));
  return { cpuMs: cpuMsOf(worker.pid) - beforeMs, answers };
}

/** Gives, for each round, the CPU time under trace-gc as a multiple of the time without. */
export async function compareTwins(
  [first, second]: [Twin, Twin],
  how: Comparison,
  results: Results,
): Promise<number[]> {
  const ratioWhileTracing = async (traced: Twin, other: Twin): Promise<number> => {
    const [[own, others], events] = await whileTracing(["run", "trace-gc"], traced.cgroup, () =>
      Promise.all([takeTurn(traced.worker, how.runsATurn), takeTurn(other.worker, how.runsATurn)]),
    );
    how.checkEvents(events, own.answers);
    results.add(how.name, {
      "CPU time untraced, ms": others.cpuMs,
      "With trace-gc, ms": own.cpuMs,
      "Events a second of CPU": (1000 * events) / own.cpuMs,
    });
    return own.cpuMs / others.cpuMs;
  };
  const ratios: number[] = [];
  for (const endMs = performance.now() + how.durationMs; performance.now() < endMs; )
    ratios.push(
      Math.sqrt((await ratioWhileTracing(first, second)) * (await ratioWhileTracing(second, first))),
    );
  return ratios;
}
