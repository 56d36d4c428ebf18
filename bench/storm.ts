// One core opens a file flat out, under each tool.
import {
  bpftrace,
  CALL,
  CPU,
  callMicroseconds,
  DELIVERED,
  opensnoop,
  ours,
  rawReader,
  startStorm,
  traceStorm,
  WARM_UP_PATH,
  warmUp,
} from "./support/open-tracers.ts";
import { OutputFile } from "./support/output-file.ts";
import { Cgroup, Running } from "./support/processes.ts";
import { judge, Results } from "./support/results.ts";

const OURS = "tracegadget --local -o json";
const PAIRS = 15;

using selected = new Cgroup("selected");
using other = new Cgroup("other");

async function untraced(): Promise<Record<string, number>> {
  await using storm = startStorm(selected);
  return { [CALL]: await callMicroseconds(storm) };
}

const results = new Results("Open storm");
await results.interleave({
  "No tracer": untraced,
  [OURS]: () => traceStorm(selected, ours()),
  "The same, all filtered out in the kernel": () =>
    traceStorm(selected, ours("--filter", `data.path.startsWith("${WARM_UP_PATH}")`)),
  "Raw batches": () => traceStorm(selected, rawReader),
  opensnoop: () => traceStorm(selected, opensnoop),
  bpftrace: () => traceStorm(selected, bpftrace),
});
results.print();
const added = (subject: string): number => results.median(subject, CALL) - results.median("No tracer", CALL);
judge(
  "time added to the workload, against the best peer",
  added(OURS) / Math.min(added("opensnoop"), added("bpftrace")),
  1 / 5,
);
judge("--local CPU, against opensnoop", results.median(OURS, CPU) / results.median("opensnoop", CPU), 1 / 3);
judge("--local loss, %", 100 - results.least(OURS, DELIVERED), 0);

// A few percent need more rounds, and closer together.
const bystander = new Results("An unselected process, on the same storm");
await using storm = startStorm(selected);
await using unselected = startStorm(other);
const measure = async (): Promise<Record<string, number>> => ({
  [CALL]: await callMicroseconds(unselected, 200_000),
});
const beside = (command: typeof opensnoop) => async (): Promise<Record<string, number>> => {
  using output = new OutputFile();
  await using tracer = new Running(command(selected, storm.pid), output.fd);
  await warmUp(storm, tracer, output);
  return await measure();
};
await bystander.interleave(
  { "No tracer": measure, tracegadget: beside(ours()), opensnoop: beside(opensnoop) },
  PAIRS,
);
bystander.print();
judge(
  "slowdown of an unselected process, %",
  100 * (bystander.median("tracegadget", CALL) / bystander.median("No tracer", CALL) - 1),
  5,
);
