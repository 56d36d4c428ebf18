// The agent and the stream, on the test cluster.
import { execFileSync } from "node:child_process";
import { sleep } from "../base/timing.ts";
import type { TraceRecord } from "../stream/records.ts";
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
import { judge, quantile, Results, ROUNDS } from "./support/results.ts";
import { RATE, streamStorm, whenIdle } from "./support/streaming.ts";
import {
  agentPid,
  client,
  deleteTrace,
  restartAgents,
  startStormPod,
  startTrace,
  statusOf,
  tell,
  traceDocument,
  whenReady,
} from "./support/test-cluster.ts";

const TIME = "Time, ms";
const RESIDENT = "Resident, MiB";
const IDLE = "Idle CPU, % of a core";
/** Failing to open this takes less of the two cores that workload and stream share. */
const QUICK_PATH = `${STORM_PATH}/x`;
const IDLE_MS = 10_000;

async function measureIdleAgent(): Promise<void> {
  await using traces = new AsyncDisposableStack();
  for (const gadget of ["trace-gc", "trace-exec", "trace-open", "trace-tcp", "trace-dns"])
    traces.use(await startTrace(gadget, { gadget }));
  await using bare = new Running([process.execPath, "-e", "setInterval(() => {}, 1000)"]);
  const agent = await agentPid();
  await sleep(3 * IDLE_MS);
  const results = new Results("Five gadgets, 100 containers");
  const memoryOf = (pid: number): Record<string, number> => ({
    [RESIDENT]: memoryMiBOf(pid, "VmRSS"),
    "Of which private, MiB": memoryMiBOf(pid, "RssAnon"),
  });
  await results.interleave({
    Agent: async () => {
      const beforeMs = cpuMsOf(agent);
      await sleep(IDLE_MS);
      return { ...memoryOf(agent), [IDLE]: (100 * (cpuMsOf(agent) - beforeMs)) / IDLE_MS };
    },
    "Bare Node": () => Promise.resolve(memoryOf(bare.pid)),
  });
  results.print();
  judge(
    "the agent's memory, against a bare Node",
    results.median("Agent", RESIDENT) / results.median("Bare Node", RESIDENT),
    2,
  );
  judge("the agent's idle CPU, %", results.median("Agent", IDLE), 0.2);
}

async function measureStream(storms: number[]): Promise<void> {
  using cgroup = new Cgroup("selected");
  const results = new Results("Open storm in a pod");
  await results.interleave({
    "tracegadget, flat out": () => streamStorm({ storms, calls: 2 * CALLS, rate: 0 }),
    "tracegadget, 200,000 a second": () =>
      streamStorm({ storms, calls: 2 * CALLS, rate: 200_000, path: QUICK_PATH }),
    "Raw batches": () => traceStorm(cgroup, rawReader),
    opensnoop: () => traceStorm(cgroup, opensnoop),
    bpftrace: () => traceStorm(cgroup, bpftrace),
  });
  results.print();
  const against = (peer: string): number =>
    results.median("tracegadget, flat out", CPU) / results.median(peer, CPU);
  judge(
    "the agent's CPU, against the best peer",
    Math.max(against("opensnoop"), against("bpftrace")),
    1 / 15,
  );
  judge("the agent's CPU, against raw batches", against("Raw batches"), 4);
  judge("loss at 200,000 a second, %", 100 - results.least("tracegadget, 200,000 a second", DELIVERED), 0);
  judge("shortfall from that rate, %", 100 - results.median("tracegadget, 200,000 a second", RATE) / 2000, 2);
}

/** One core cannot open files as fast as the stream can run, so the events wait in a large replay buffer first. */
async function measureCeiling(storms: number[]): Promise<void> {
  await restartAgents("agent.replayBufferSize=128Mi");
  const results = new Results("The stream's ceiling");
  await results.interleave({
    "From a backlog": () =>
      streamStorm({ storms, calls: 2 * CALLS, rate: 0, backlog: true, path: QUICK_PATH }),
  });
  results.print();
}

async function measureDelays(storm: number): Promise<void> {
  const results = new Results("Delays");
  const timed = async (work: () => Promise<unknown>): Promise<Record<string, number>> => {
    const startMs = performance.now();
    await work();
    return { [TIME]: performance.now() - startMs };
  };
  await results.interleave({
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
  });
  results.print();
  judge("apply to Ready, ms", results.median("kubectl apply to Ready", TIME), 1000);
  judge("event to output, ms", results.median("Event to output, p99", TIME), 100);
}

/** No client reads these traces; status says what they recorded. */
async function measureConcurrentTraces(storm: number): Promise<void> {
  const [agent, calls] = [await agentPid(), 50_000];
  const results = new Results("Traces of one storm");
  await using traces = new AsyncDisposableStack();
  const expected: number[] = [];
  for (const count of [1, 5, 10, 20]) {
    while (expected.length < count)
      traces.use(await startTrace(`one-of-${expected.push(0)}`, { gadget: "trace-open" }));
    for (let round = 0; round < ROUNDS; round++) {
      await sleep(500);
      const [agentMs, stormMs] = [cpuMsOf(agent), cpuMsOf(storm)];
      tell(storm, `${calls} 0 ${STORM_PATH}`);
      await whenIdle([storm]);
      results.add(String(count), {
        [CPU]: (1000 * (cpuMsOf(agent) - agentMs)) / calls / count,
        [CALL]: (1000 * (cpuMsOf(storm) - stormMs)) / calls,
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
    results.add(String(count), { [RESIDENT]: memoryMiBOf(agent, "VmRSS") });
  }
  results.print();
}

async function measureContainers(firstPod: number[]): Promise<void> {
  const all = [...firstPod];
  for (let pod = 1; pod < 10; pod++) all.push(...(await startStormPod(`storms-${pod}`, 10)));
  const load = { calls: 200_000, rate: 50_000 };
  const results = new Results("Containers, at 50,000 a second");
  await results.interleave(
    {
      10: () => streamStorm({ ...load, storms: firstPod, pods: ["storms-0"] }),
      100: () => streamStorm({ ...load, storms: all }),
    },
    2 * ROUNDS,
  );
  results.print();
}

const storms = await startStormPod("storms-0", 10);
const [first = 0] = storms;
await measureDelays(first);
await measureStream([first]);
await measureConcurrentTraces(first);
await measureCeiling([first]);
await restartAgents("agent.replayBufferSize=16Mi");
await measureContainers(storms);
// Its memory should owe nothing to the storms.
await restartAgents("agent.replayBufferSize=16Mi");
await measureIdleAgent();
