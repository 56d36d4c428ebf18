// What a probe on a hot function costs the selected process, and an unselected one that runs the same file. Each loop
// is timed by its own thread's CPU clock, in turns with a control that runs a copy of the file on the same CPU.
import { copyFileSync } from "node:fs";
import { Cgroup, Running, until, WORKLOADS } from "./support/processes.ts";
import { alternate } from "./support/ratios.ts";
import { judgeSlowdown, Results } from "./support/results.ts";
import { ON_LAST_CPU, scratchFolder, whileTracing } from "./support/twins.ts";

const ROUNDS = 31;
const PROBED_CALLS = 20_000;
const FREE_CALLS = 2_000_000;
const PER_CALL = "CPU time per call, µs";

await using resources = new AsyncDisposableStack();
const folder = scratchFolder(resources);
const [file, copy] = [`${folder}/sharer`, `${folder}/control`];
for (const path of [file, copy]) copyFileSync(`${WORKLOADS}/sharer`, path);
const cgroup = resources.use(new Cgroup("selected"));
const selected = resources.use(cgroup.start([...ON_LAST_CPU, file]));
await selected.ask("look");
const ENTRY = ["argdist", "-C", `p:${file}:work()`];
const results = new Results("A function that does next to nothing");

async function started(path: string): Promise<Running> {
  const program = new Running([...ON_LAST_CPU, path]);
  await program.ask("look");
  return program;
}

async function microsecondsPerCall(program: Running, calls: number): Promise<number> {
  return Number(await program.ask(`call ${calls}`)) / calls / 1000;
}

/** The bystander's loop comes first, so that it would meet whatever the trace has yet to take back. */
function againstControl(name: string, bystander: Running, control: Running): Promise<number[]> {
  const timer = (subject: string, program: Running) => async (): Promise<number> => {
    const time = await microsecondsPerCall(program, FREE_CALLS);
    results.add(subject, { [PER_CALL]: time });
    return time;
  };
  return alternate(1, timer(name, bystander), timer("No probe", control));
}

async function replicaRound(): Promise<number[]> {
  await using bystander = await started(file);
  await using control = await started(copy);
  const name = "Unselected, running before the trace";
  return (await whileTracing(ENTRY, cgroup, () => againstControl(name, bystander, control)))[0];
}

async function latecomerRound(): Promise<number[]> {
  const name = "Unselected, started later, once the probes have moved";
  const [ratios] = await whileTracing(ENTRY, cgroup, async () => {
    await using bystander = await started(file);
    await using control = await started(copy);
    let paidMs = 0;
    const isSpared = async (): Promise<boolean> => {
      paidMs += Number(await bystander.ask("call 2000")) / 1e6;
      return (await bystander.ask("look")).startsWith("clean");
    };
    await until("the probes to move", isSpared, 0);
    results.add(name, { "CPU time until then, ms": paidMs });
    return await againstControl(name, bystander, control);
  });
  return ratios;
}

const probed = (args: string[], program: Running) => async () => ({
  [PER_CALL]: (await whileTracing(args, cgroup, () => microsecondsPerCall(program, PROBED_CALLS)))[0],
});

const [replica, latecomer]: [number[], number[]] = [[], []];
for (let round = 0; round < ROUNDS; round++) {
  replica.push(...(await replicaRound()));
  latecomer.push(...(await latecomerRound()));
}
await results.interleave({
  "Probed, and selected": probed(ENTRY, selected),
  "Its return probed, with $latency": probed(["argdist", "-C", `r:${file}:work():u8:$latency > 0`], selected),
  "Unselected, with `--probe-placement file`": async () => {
    await using bystander = await started(file);
    return await probed([...ENTRY, "--probe-placement", "file"], bystander)();
  },
});
results.print();
judgeSlowdown("a bystander's hot function, from the moment that the trace is ready", replica, 1.05);
judgeSlowdown("a later bystander's hot function, once the probes have moved", latecomer, 1.05);
