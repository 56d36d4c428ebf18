// The agent and the stream, on the test cluster. SECTIONS may name the sections to run.
import { execFileSync } from "node:child_process";
import { sleep } from "../base/timing.ts";
import type { TraceRecord } from "../stream/records.ts";
import { footprintOf } from "./support/footprint.ts";
import {
  bpftrace,
  CALL,
  CALLS,
  CPU,
  DELIVERED,
  opensnoop,
  rawReader,
  STORM_PATH,
  traceStorm,
} from "./support/open-tracers.ts";
import { Cgroup, cpuMsOf, memoryMiBOf, Running, TRACEGADGET, until } from "./support/processes.ts";
import { estimate } from "./support/ratios.ts";
import {
  describeEstimate,
  judge,
  judgeCost,
  judgeSlowdown,
  quantile,
  Results,
  ROUNDS,
} from "./support/results.ts";
import { RATE, streamStorm, whenIdle } from "./support/streaming.ts";
import {
  client,
  deleteTrace,
  findAgent,
  type PodProcess,
  restartAgents,
  startBareNode,
  startStormPod,
  startTrace,
  statusOf,
  tell,
  traceDocument,
  whenReady,
  withHelpers,
  workingSetMiBOf,
} from "./support/test-cluster.ts";

const TIME = "Time, ms";
const MEMORY = "Memory, MiB";
const RESIDENT = "VmRSS, MiB";
const IDLE = "Idle CPU, % of a core";
/** Failing to open this takes less of the two cores that workload and stream share. */
const QUICK_PATH = `${STORM_PATH}/x`;
/** Each of the agent's timers and health checks comes round a whole number of times in this period. */
const IDLE_MS = 30_000;
const SETTLE_MS = 40_000;
const STREAM_ROUNDS = 15;

const DEFAULT_REPLAY = "agent.replayBufferSize=16Mi";
/** This is enough for a table that no target is judged by. */
const FEW_ROUNDS = 3;

/** The memory counts the process and its helpers, and what they hold in the kernel. */
function memoryOf({ pid }: PodProcess): Record<string, number> {
  const { pagesMiB, bpfMiB } = footprintOf(withHelpers(pid));
  return {
    [MEMORY]: pagesMiB + bpfMiB,
    "Of which BPF, MiB": bpfMiB,
    "Of which private, MiB": memoryMiBOf(pid, "RssAnon"),
    [RESIDENT]: memoryMiBOf(pid, "VmRSS"),
  };
}

function cpuMsWithHelpers(pid: number): number {
  return withHelpers(pid).reduce((sum, member) => sum + cpuMsOf(member), 0);
}

async function measureIdleAgent(): Promise<void> {
  await using bare = await startBareNode();
  // Its memory should owe nothing to the storms.
  await restartAgents(DEFAULT_REPLAY);
  await using traces = new AsyncDisposableStack();
  for (const gadget of ["trace-gc", "trace-exec", "trace-open", "trace-tcp", "trace-dns"])
    traces.use(await startTrace(gadget, { gadget }));
  const subjects = Object.entries({ Agent: await findAgent(), "Bare Node": bare });
  await sleep(SETTLE_MS);
  const results = new Results("Five gadgets, 100 containers");
  for (let round = 0; round < ROUNDS; round++) {
    const beforeMs = subjects.map(([, { pid }]) => cpuMsWithHelpers(pid));
    await sleep(IDLE_MS);
    for (const [index, [name, { pid }]] of subjects.entries())
      results.add(name, { [IDLE]: (100 * (cpuMsWithHelpers(pid) - (beforeMs[index] ?? 0))) / IDLE_MS });
    for (const [name, pod] of subjects)
      results.add(name, { ...memoryOf(pod), "Working set, MiB": await workingSetMiBOf(pod.podUid) });
  }
  results.print();
  judgeCost("the agent's memory, against a bare Node", results.ratios("Agent", ["Bare Node"], MEMORY), 2.5);
  judgeCost("the agent's idle CPU, %", results.samples("Agent", IDLE), 0.2);
}

async function measureStream(storms: number[]): Promise<void> {
  using cgroup = new Cgroup("selected");
  const results = new Results("Open storm in a pod");
  const [flatOut, paced, raw] = ["tracegadget, flat out", "tracegadget, 200,000 a second", "Raw batches"];
  await results.interleave(
    {
      [raw]: () => traceStorm(cgroup, rawReader),
      [flatOut]: () => streamStorm({ storms, calls: 2 * CALLS, rate: 0 }),
      opensnoop: () => traceStorm(cgroup, opensnoop),
      bpftrace: () => traceStorm(cgroup, bpftrace),
    },
    STREAM_ROUNDS,
  );
  await results.interleave(
    { [paced]: () => streamStorm({ storms, calls: 2 * CALLS, rate: 200_000, path: QUICK_PATH }) },
    FEW_ROUNDS,
  );
  results.print();
  const againstPeers = results.ratios(flatOut, ["opensnoop", "bpftrace"], CPU);
  judgeCost("the agent's CPU, against the best peer", againstPeers, 1 / 15);
  judgeSlowdown("the agent's CPU, against raw batches", results.ratios(flatOut, [raw], CPU), 1.2);
  judge("loss at 200,000 a second, %", 100 - results.least(paced, DELIVERED), 0);
  judge("shortfall from that rate, %", 100 - results.median(paced, RATE) / 2000, 2);
}

/** One core cannot open files as fast as the stream can run, so the events wait in a large replay buffer first. */
async function measureCeiling(storms: number[]): Promise<void> {
  await restartAgents("agent.replayBufferSize=128Mi");
  const results = new Results("The stream's ceiling");
  const load = { storms, calls: 2 * CALLS, rate: 0, backlog: true, path: QUICK_PATH };
  await results.interleave({ "From a backlog": () => streamStorm(load) }, FEW_ROUNDS);
  results.print();
  await restartAgents(DEFAULT_REPLAY);
}

async function measureDelays(storm: number): Promise<void> {
  const results = new Results("Delays");
  const timed = async (work: () => Promise<unknown>): Promise<Record<string, number>> => {
    const startMs = performance.now();
    await work();
    return { [TIME]: performance.now() - startMs };
  };
  // The second step reads the trace that the first has made, so their order is fixed.
  const steps: Record<string, () => Promise<Record<string, number>>> = {
    "kubectl apply to Ready": () =>
      timed(() => {
        execFileSync("kubectl", ["apply", "-f", "-"], {
          input: JSON.stringify(traceDocument("delay", { gadget: "trace-open" })),
        });
        return whenReady("delay");
      }),
    "Event to output, p99": async () => {
      await using plugin = new Running([TRACEGADGET, "logs", "delay", "-f", "-o", "json"]);
      await plugin.line(/"Ready"/);
      await sleep(1000);
      tell(storm, `500 99 ${STORM_PATH}`);
      const delaysMs: number[] = [];
      while (delaysMs.length < 500) {
        const { time } = JSON.parse(await plugin.line(/dev.null/)) as TraceRecord;
        delaysMs.push(Date.now() - Date.parse(time));
      }
      await deleteTrace("delay");
      return { [TIME]: quantile(delaysMs, 0.99) };
    },
    "A bare API round trip": () => timed(() => client.get("/api/v1/namespaces/default")),
  };
  for (let round = 0; round < ROUNDS; round++)
    for (const [subject, measure] of Object.entries(steps)) results.add(subject, await measure());
  results.print();
  judgeCost("apply to Ready, ms", results.samples("kubectl apply to Ready", TIME), 1000);
  judgeCost("event to output, ms", results.samples("Event to output, p99", TIME), 100);
}

/** No client reads these traces; status says what they recorded. */
async function measureConcurrentTraces(storm: number): Promise<void> {
  const [agent, calls] = [await findAgent(), 50_000];
  const results = new Results("Traces of one storm");
  await using traces = new AsyncDisposableStack();
  const expected: number[] = [];
  for (const count of [1, 5, 10, 20]) {
    while (expected.length < count)
      traces.use(await startTrace(`one-of-${expected.push(0)}`, { gadget: "trace-open" }));
    for (let round = 0; round < ROUNDS; round++) {
      await sleep(500);
      const [agentMs, stormMs] = [cpuMsOf(agent.pid), cpuMsOf(storm)];
      tell(storm, `${calls} 0 ${STORM_PATH}`);
      await whenIdle([storm]);
      results.add(String(count), {
        [CPU]: (1000 * (cpuMsOf(agent.pid) - agentMs)) / calls / count,
        [CALL]: (1000 * (cpuMsOf(storm) - stormMs)) / calls,
        ...memoryOf(agent),
      });
    }
    for (const [index, earlier] of expected.entries()) {
      const total = earlier + ROUNDS * calls;
      expected[index] = total;
      await until(
        `${total} events in trace ${index + 1}`,
        async () => (await statusOf(`one-of-${index + 1}`))?.events === total,
        200,
      );
    }
  }
  results.print();
  judgeCost("the agent's memory with 20 traces, MiB", results.samples("20", MEMORY), 300);
}

async function measureContainers(firstPod: number[], all: number[]): Promise<void> {
  const load = { calls: 100_000, rate: 50_000 };
  const results = new Results("Containers, at 50,000 a second");
  await results.interleave({
    10: () => streamStorm({ ...load, storms: firstPod, pods: ["storms-0"] }),
    100: () => streamStorm({ ...load, storms: all }),
  });
  results.print();
  console.log(`100 containers against 10: ${describeEstimate(estimate(results.ratios("100", ["10"], CPU)))}`);
}

const firstPod = await startStormPod("storms-0", 10);
const [storm = 0] = firstPod;
const allStorms = [...firstPod];

async function startHundredContainers(): Promise<number[]> {
  while (allStorms.length < 100)
    allStorms.push(...(await startStormPod(`storms-${allStorms.length / 10}`, 10)));
  return allStorms;
}

const sections: Record<string, () => Promise<void>> = {
  delays: () => measureDelays(storm),
  stream: () => measureStream([storm]),
  traces: () => measureConcurrentTraces(storm),
  ceiling: () => measureCeiling([storm]),
  containers: async () => measureContainers(firstPod, await startHundredContainers()),
  idle: () => startHundredContainers().then(measureIdleAgent),
};
const names = Object.keys(sections);
const chosen = process.env.SECTIONS?.match(/\w+/g) ?? names;
const unknown = chosen.find((name) => !names.includes(name));
if (unknown) throw new Error(`There is no section ${unknown}; choose from ${names.join(", ")}.`);
for (const [name, measure] of Object.entries(sections)) if (chosen.includes(name)) await measure();
