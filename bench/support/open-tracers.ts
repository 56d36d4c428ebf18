// Each tool's way to report the opens of one workload, which is alone in its cgroup.
import { cgroupIdOf } from "../../agent/linux/cgroups/hierarchy.ts";
import { OutputFile } from "./output-file.ts";
import { type Cgroup, cpuMsOf, Running, TRACEGADGET, until, WORKLOADS } from "./processes.ts";

export const CALLS = 500_000;
export const STORM_PATH = "/dev/null";
export const WARM_UP_PATH = "/dev/zero";
export const CPU = "CPU per event, µs";
export const CALL = "Workload per call, µs";
export const ADDED = "Of which added, µs";
export const DELIVERED = "Delivered, %";

export type OpenTracer = (cgroup: Cgroup, pid: number) => string[];

export const ours =
  (...flags: string[]): OpenTracer =>
  ({ path }) => [TRACEGADGET, "run", "trace-open", "--local", "--cgroup", path, "-o", "json", ...flags];

export const rawReader: OpenTracer = ({ path }) => [process.execPath, "bench/support/raw-reader.ts", path];

/** It cannot select by cgroup. Its output to a file is buffered, as a user would have it. */
export const opensnoop: OpenTracer = (_, pid) => ["/usr/sbin/opensnoop", "-p", String(pid)];

export const bpftrace: OpenTracer = ({ path }) => [
  "bpftrace",
  "-e",
  `tracepoint:syscalls:sys_enter_openat /cgroup == ${cgroupIdOf(path)}/ { @path[tid] = args->filename; }
   tracepoint:syscalls:sys_exit_openat /@path[tid]/ { printf("%d %s %d %s\\n", pid, comm, args->ret, str(@path[tid])); delete(@path[tid]); }`,
];

/** In the storm's own CPU time, so that waiting for a core that the tracer has taken does not count. */
export async function callMicroseconds(storm: Running, calls = CALLS): Promise<number> {
  const beforeMs = cpuMsOf(storm.pid);
  await storm.ask(`${calls} 0 ${STORM_PATH}`);
  return (1000 * (cpuMsOf(storm.pid) - beforeMs)) / calls;
}

export function startStorm(cgroup: Cgroup): Running {
  return cgroup.start([`${WORKLOADS}/storm`]);
}

/** Resolves once it has shown some opens. */
export async function warmUp(storm: Running, tracer: Running, output: OutputFile): Promise<void> {
  await until("the first event", async () => {
    if (tracer.child.exitCode !== null) throw new Error(tracer.stderr);
    await storm.ask(`200 0 ${WARM_UP_PATH}`);
    return output.count(WARM_UP_PATH) > 0;
  });
  await output.settled();
}

async function measureTraced(
  storm: Running,
  cgroup: Cgroup,
  command: OpenTracer,
): Promise<Record<string, number>> {
  using output = new OutputFile();
  await using tracer = new Running(command(cgroup, storm.pid), output.fd);
  await warmUp(storm, tracer, output);
  const beforeMs = cpuMsOf(tracer.pid);
  const call = await callMicroseconds(storm);
  await output.settled();
  const spentMs = cpuMsOf(tracer.pid) - beforeMs;
  // These push the last of a buffered output out.
  await storm.ask(`200 0 ${WARM_UP_PATH}`);
  await output.settled();
  const delivered = output.countOpens(STORM_PATH);
  return {
    [CPU]: (1000 * spentMs) / (delivered || CALLS),
    [CALL]: call,
    [DELIVERED]: (100 * delivered) / CALLS,
  };
}

/** The same process makes the same calls untraced just before and just after, which gives what the tracer adds. */
export async function traceStorm(cgroup: Cgroup, command: OpenTracer): Promise<Record<string, number>> {
  await using storm = startStorm(cgroup);
  const before = await callMicroseconds(storm, CALLS / 5);
  const traced = await measureTraced(storm, cgroup, command);
  const after = await callMicroseconds(storm, CALLS / 5);
  return { ...traced, [ADDED]: (traced[CALL] ?? Number.NaN) - (before + after) / 2 };
}
