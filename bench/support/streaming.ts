// trace-open's events from pods, through agent, gateway, API server and plugin, into a file.
import { sleep } from "../../base/timing.ts";
import { CPU, DELIVERED, STORM_PATH, WARM_UP_PATH } from "./open-tracers.ts";
import { OutputFile } from "./output-file.ts";
import { cpuMsOf, Running, TRACEGADGET, until } from "./processes.ts";
import { agentPid, processesOf, startTrace, tell } from "./test-cluster.ts";

export const RATE = "Events a second";

export interface Load {
  storms: number[];
  /** Those that the trace selects, if not all. */
  pods?: string[];
  calls: number;
  /** Of all storms together; 0 for flat out. */
  rate: number;
  path?: string;
  /** Holds the plugin until the storm is over, so that the stream then runs as fast as it can. */
  backlog?: boolean;
}

let traces = 0;

/** A storm that waits for its next line uses no CPU. */
export async function whenIdle(pids: number[]): Promise<void> {
  for (let before = -1, now = 0; now !== before; await sleep(100))
    [before, now] = [now, pids.reduce((sum, pid) => sum + cpuMsOf(pid), 0)];
}

export async function streamStorm({
  storms,
  pods,
  calls,
  rate,
  backlog,
  path = STORM_PATH,
}: Load): Promise<Record<string, number>> {
  const name = `storm-${++traces}`;
  await using _trace = await startTrace(name, { gadget: "trace-open", pods });
  using output = new OutputFile();
  await using plugin = new Running([TRACEGADGET, "logs", name, "-f", "-o", "json"], output.fd);
  await until("the stream", () => output.count('"Ready"') > 0);
  for (const pid of storms) tell(pid, `1 0 ${WARM_UP_PATH}`);
  await until("the first events", () => output.countOpens(WARM_UP_PATH) >= storms.length);
  const stages = {
    [CPU]: [await agentPid()],
    "Gateway, µs": processesOf("build/operator.cjs"),
    "API server, µs": processesOf("kube-apiserver"),
    "Plugin, µs": [plugin.pid],
  };
  const usedMs = (): number[] =>
    Object.values(stages).map((pids) => pids.reduce((sum, pid) => sum + cpuMsOf(pid), 0));
  const before = usedMs();
  let startMs = performance.now();
  if (backlog) plugin.child.kill("SIGSTOP");
  for (const pid of storms) tell(pid, `${calls / storms.length} ${rate / storms.length} ${path}`);
  if (backlog) {
    await whenIdle(storms);
    startMs = performance.now();
    plugin.child.kill("SIGCONT");
  }
  const endMs = await output.settled();
  const after = usedMs();
  const delivered = output.countOpens(STORM_PATH);
  const costs = Object.keys(stages).map(
    (stage, index) => [stage, (1000 * ((after[index] ?? 0) - (before[index] ?? 0))) / delivered] as const,
  );
  return {
    ...Object.fromEntries(costs),
    [RATE]: (1000 * delivered) / (endMs - startMs),
    [DELIVERED]: (100 * delivered) / calls,
  };
}
