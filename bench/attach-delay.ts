// How long a runtime runs untraced when it starts under a live trace and its file is new to that trace.
// The clock runs from the exec, as trace-exec stamps it, to the notice that the probes are in place.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { ownMembership } from "../agent/cgroups/hierarchy.ts";
import { localHierarchy } from "../agent/local/local-scope.ts";
import type { TraceRecord } from "../stream/records.ts";

const RUNS = 7;
const TARGET_MS = 200;
const WORKLOADS = "build/test/workloads";
const python = (program: string): string[] => [program, `${WORKLOADS}/churn.py`];
const java = (jre: string): string[] => [`${WORKLOADS}/${jre}/bin/java`, "-cp", WORKLOADS, "Churn"];

const CASES: Record<string, string[]> = {
  "JVM, usdt": java("jre"),
  "JVM, symbol": java("jre-symbols"),
  "Python, usdt": python("/usr/bin/python3"),
  "Python, symbol": python(`${WORKLOADS}/python-symbols`),
  "Python, located": python(`${WORKLOADS}/python-stripped`),
  "Python, located in a library": python(`${WORKLOADS}/python-shared`),
};

async function startTrace(gadget: string, cgroup: string) {
  const child = spawn("bin/tracegadget", ["run", gadget, "--local", "--cgroup", cgroup, "-o", "json"]);
  const [said] = await once(child.stderr, "data");
  if (!String(said).startsWith("Tracing")) throw new Error(String(said));
  return {
    async timeOf(wanted: (record: TraceRecord) => boolean): Promise<number> {
      for await (const line of createInterface(child.stdout)) {
        const record = JSON.parse(line) as TraceRecord;
        if (wanted(record)) return Date.parse(record.time);
      }
      throw new Error(`${gadget} ended early`);
    },
    async stop(): Promise<void> {
      child.kill();
      await once(child, "exit");
    },
  };
}

async function measureMs(cgroup: string, argv: string[]): Promise<number> {
  const [execs, collections] = await Promise.all([
    startTrace("trace-exec", cgroup),
    startTrace("trace-gc", cgroup),
  ]);
  const workload = spawn("sh", ["-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', cgroup, ...argv]);
  try {
    const startedMs = await execs.timeOf(({ type }) => type === "event");
    return (
      (await collections.timeOf(({ type, data }) => type === "notice" && data.reason === "Attached")) -
      startedMs
    );
  } finally {
    workload.kill("SIGKILL");
    await Promise.all([once(workload, "exit"), execs.stop(), collections.stop()]);
  }
}

const hierarchy = localHierarchy();
const cgroup = join(hierarchy.path, ownMembership(hierarchy).path, `tracegadget-bench-${process.pid}`);
mkdirSync(cgroup);
try {
  console.log(`Exec to attached, ${RUNS} runs each. Target: ${TARGET_MS} ms.`);
  for (const [name, argv] of Object.entries(CASES)) {
    const delays: number[] = [];
    while (delays.length < RUNS) delays.push(await measureMs(cgroup, argv));
    delays.sort((a, b) => a - b);
    console.log(`${name.padEnd(30)} median ${delays[RUNS >> 1]} ms, from ${delays[0]} to ${delays.at(-1)}`);
  }
} finally {
  rmdirSync(cgroup);
}
