// How much throughput a JVM loses to trace-gc. A machine's speed drifts by far more than 1% between two runs, so two
// JVMs do the same work at the same time on one CPU, and only one of them is traced. They then swap roles, which
// cancels whatever makes one of them faster. Each has its own copy of libjvm.so, since a probe slows all who share a file.
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { OutputFile } from "./support/output-file.ts";
import { Cgroup, cpuMsOf, Running, TRACEGADGET, until, WORKLOADS } from "./support/processes.ts";
import { judge, Results } from "./support/results.ts";

const SWAPS = 20;
const WARM_UPS = 10;
const RUNS_A_TURN = 4;
const TARGET_PERCENT = 1;
/** Student's t for a two-sided 95% interval over that many swaps. */
const T_95 = 2.093;

await using resources = new AsyncDisposableStack();
const folder = resources.adopt(mkdtempSync(`${tmpdir()}/tracegadget-bench-`), (it) =>
  rmSync(it, { recursive: true }),
);

function startJvm(name: string): { cgroup: Cgroup; jvm: Running } {
  cpSync(`${WORKLOADS}/jre`, `${folder}/${name}`, { recursive: true });
  const cgroup = resources.use(new Cgroup(name));
  const java = [
    `${folder}/${name}/bin/java`,
    "-Xms256m",
    "-Xmx256m",
    "-XX:+UseSerialGC",
    "-cp",
    WORKLOADS,
    "Allocate",
  ];
  return {
    cgroup,
    jvm: resources.use(cgroup.start(["taskset", "--cpu-list", `${availableParallelism() - 1}`, ...java])),
  };
}

const [first, second] = [startJvm("first"), startJvm("second")];

/** The CPU time that one turn of the work takes. A trap's time counts as the JVM's own. */
async function turnMs(jvm: Running, runs = RUNS_A_TURN): Promise<number> {
  const beforeMs = cpuMsOf(jvm.pid);
  for (let left = runs; left > 0; left--) await jvm.ask("go");
  return cpuMsOf(jvm.pid) - beforeMs;
}

const results = new Results("A JVM that allocates as fast as it can");

/** The traced JVM's CPU time as a multiple of the other's. */
async function ratioWhileTracing(traced: typeof first, other: typeof first): Promise<number> {
  using output = new OutputFile();
  await using tracer = new Running(
    [TRACEGADGET, "run", "trace-gc", "--local", "--cgroup", traced.cgroup.path, "-o", "json"],
    output.fd,
  );
  await until("the probes", () => tracer.stderr.includes("Tracing with") && output.count('"Attached"') > 0);
  const [tracedMs, otherMs] = await Promise.all([turnMs(traced.jvm), turnMs(other.jvm)]);
  await output.settled();
  const pauses = output.count('"type":"event"');
  if (pauses === 0) throw new Error("the traced JVM gave no events");
  results.add("Untraced", { "CPU time, ms": otherMs });
  results.add("With trace-gc", {
    "CPU time, ms": tracedMs,
    "Pauses a second of CPU": (1000 * pauses) / tracedMs,
  });
  return tracedMs / otherMs;
}

await Promise.all([first, second].map(({ jvm }) => turnMs(jvm, WARM_UPS)));
const losses: number[] = [];
for (let swap = 0; swap < SWAPS; swap++) {
  const ratio = Math.sqrt(
    (await ratioWhileTracing(first, second)) * (await ratioWhileTracing(second, first)),
  );
  losses.push(100 * (1 - 1 / ratio));
}
const mean = losses.reduce((sum, loss) => sum + loss) / SWAPS;
const margin =
  T_95 * Math.sqrt(losses.reduce((sum, loss) => sum + (loss - mean) ** 2, 0) / (SWAPS - 1) / SWAPS);
results.print();
console.log(`Throughput lost: ${mean.toFixed(2)}% ± ${margin.toFixed(2)}, with 95% confidence`);
judge(
  "throughput that a JVM loses to trace-gc, upper end of that interval, %",
  mean + margin,
  TARGET_PERCENT,
);
