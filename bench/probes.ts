// What probes in a program's own files cost it: trace-gc, and a probed file that an unselected process shares.
import { OutputFile } from "./support/output-file.ts";
import { Cgroup, Running, TRACEGADGET, until, WORKLOADS } from "./support/processes.ts";
import { judge, Results } from "./support/results.ts";

const PAIRS = 11;
const TICKS = 200_000;
const TIME = "Time, ms";

using selected = new Cgroup("selected");
using other = new Cgroup("other");

/** Gives what `work` does, and the number of events meanwhile. */
async function traced<Result>(args: string[], work: () => Promise<Result>): Promise<[Result, number]> {
  using output = new OutputFile();
  await using tracer = new Running(
    [TRACEGADGET, ...args, "--local", "--cgroup", selected.path, "-o", "json"],
    output.fd,
  );
  await until("the probes", () => tracer.stderr.includes("Tracing with") && output.count('"Attached"') > 0);
  await output.settled();
  const result = await work();
  await output.settled();
  return [result, output.count('"type":"event"')];
}

async function measurePython(): Promise<void> {
  await using python = selected.start(["/usr/bin/python3", `${WORKLOADS}/allocate.py`]);
  const allocate = async (): Promise<number[]> => (await python.ask("go")).split(" ").map(Number);
  for (let warmUps = 0; warmUps < 3; warmUps++) await allocate();
  const results = new Results("Allocating");
  const subjects = {
    Python: async () => ({ [TIME]: ((await allocate())[0] ?? 0) / 1e6 }),
    "Python with trace-gc": async () => {
      const [[elapsedNs = 0, ownCount], events] = await traced(["run", "trace-gc"], allocate);
      if (events === 0 || events !== ownCount)
        throw new Error(`${events} events for ${ownCount} collections`);
      return { [TIME]: elapsedNs / 1e6, "Collections a second": (1e9 * events) / elapsedNs };
    },
  };
  await results.interleave(subjects, PAIRS);
  results.print();
  judge(
    "throughput lost to trace-gc, Python, %",
    100 * (1 - results.median("Python", TIME) / results.median("Python with trace-gc", TIME)),
    1,
  );
}
await measurePython();

const shared = new Results("A function that does nothing");
await using chosen = selected.start([`${WORKLOADS}/ticker`]);
await using bystander = other.start([`${WORKLOADS}/ticker`]);
const call = async (ticker: Running): Promise<Record<string, number>> => {
  const startMs = performance.now();
  await ticker.ask(`tick ${TICKS}`);
  return { "Per call, µs": (1000 * (performance.now() - startMs)) / TICKS };
};
const probed =
  (ticker: Running, specifier = "p:ticker:tick()") =>
  async () =>
    (await traced(["argdist", "-C", specifier], () => call(ticker)))[0];
await shared.interleave({
  "No probe": () => call(bystander),
  "Probed, and selected": probed(chosen),
  "Its return probed, with $latency": probed(chosen, "r:ticker:tick():u8:$latency > 0"),
  "Unselected, sharing the probed file": probed(bystander),
});
shared.print();
