// How long a runtime runs untraced when it starts under a live trace and its file is new to that trace.
// The clock runs from the exec, as trace-exec stamps it, to the notice that the probes are in place.
import type { TraceRecord } from "../stream/records.ts";
import { Cgroup, Running, TRACEGADGET, until, WORKLOADS } from "./support/processes.ts";
import { judgeCost, Results } from "./support/results.ts";

const DELAY = "Exec to attached, ms";
const python = (program: string): string[] => [program, `${WORKLOADS}/churn.py`];
const java = (jre: string): string[] => [`${WORKLOADS}/${jre}/bin/java`, "-cp", WORKLOADS, "Churn"];

const CASES: Record<string, string[]> = {
  "JVM, usdt": java("jre"),
  "JVM, symbol": java("jre-symbols"),
  "JVM, located": java("jre-bare"),
  "Python, usdt": python("/usr/bin/python3"),
  "Python, symbol": python(`${WORKLOADS}/python-symbols`),
  "Python, located": python(`${WORKLOADS}/python-stripped`),
  "Python, located in a library": python(`${WORKLOADS}/python-shared`),
};

using cgroup = new Cgroup("selected");

async function measure(argv: string[]): Promise<Record<string, number>> {
  const trace = (gadget: string): Running =>
    new Running([TRACEGADGET, "run", gadget, "--local", "--cgroup", cgroup.path, "-o", "json"]);
  const timeOf = (line: string): number => Date.parse((JSON.parse(line) as TraceRecord).time);
  await using execs = trace("trace-exec");
  await using collections = trace("trace-gc");
  await until("both traces", () =>
    [execs, collections].every(({ stderr }) => stderr.includes("Tracing with")),
  );
  await using _runtime = cgroup.start(argv);
  const startedMs = timeOf(await execs.line(/"type":"event"/));
  return { [DELAY]: timeOf(await collections.line(/"Attached"/)) - startedMs };
}

const results = new Results("A runtime that starts under a trace");
await results.interleave(
  Object.fromEntries(Object.entries(CASES).map(([name, argv]) => [name, () => measure(argv)])),
);
results.print();
for (const name of Object.keys(CASES))
  judgeCost(`exec to attached (${name}), ms`, results.samples(name, DELAY), 200);
