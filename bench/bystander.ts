// What standing traces cost a process that none of them selects. The traces run on one set of a node's services, as an
// agent's do. A hook slows the whole machine, so no twin can run without it. The rounds are short and many instead.
import { NodeServices } from "../agent/engines/common/node-services.ts";
import { Tracer } from "../agent/engines/tracer.ts";
import { cgroupScope } from "../agent/local/local-scope.ts";
import { TraceLog } from "../agent/trace/trace-log.ts";
import { planTrace } from "../catalogue/trace-plan.ts";
import { Cgroup, WORKLOADS } from "./support/processes.ts";
import { estimate } from "./support/ratios.ts";
import { describeEstimate, judgeSlowdown, Results } from "./support/results.ts";

const ROUNDS = 60;
const TARGET = 1.03;
const NONE = "No trace";
const WORK = { "getppid, ns": "getppid", "open and close, ns": "open", "mmap and munmap, ns": "mmap" };
const [GETPPID = "", OPEN = "", MMAP = ""] = Object.keys(WORK);
const TEN_GADGETS = [
  ["trace-open", "trace-exec", "trace-tcp", "trace-dns", "trace-io"],
  ["trace-signal", "trace-bind", "trace-file-changes", "trace-slow-io", "top-file"],
].flat();

using selected = new Cgroup("selected");
using other = new Cgroup("other");
await using _python = selected.start(["/usr/bin/python3", "-c", "input()"]);
await using bystander = other.start([`${WORKLOADS}/bystander`]);
const scope = cgroupScope(selected.path);

async function measure(): Promise<Record<string, number>> {
  const times: Record<string, number> = {};
  for (const [title, kind] of Object.entries(WORK)) times[title] = Number(await bystander.ask(kind));
  return times;
}

const times = (count: number, gadget: string): string[] => Array.from({ length: count }, () => gadget);

/** Each step adds traces to those of the step before it. Half the rounds measure as they come, and half as they go. */
async function climb(title: string, steps: Record<string, string[]>, node: NodeServices): Promise<Results> {
  const results = new Results(title);
  for (let round = 0; round < ROUNDS; round += 2) {
    await using all = new AsyncDisposableStack();
    const started: [string, AsyncDisposableStack][] = [];
    for (const [subject, gadgets] of Object.entries({ [NONE]: [], ...steps })) {
      const own = all.use(new AsyncDisposableStack());
      for (const gadget of gadgets) {
        const plan = await planTrace({ gadget, bufferSize: "64Ki" }, "cluster");
        own.adopt(await Tracer.start(plan, scope, new TraceLog("bench"), { node }), (it) => it.stop());
      }
      started.push([subject, own]);
      results.add(subject, await measure());
    }
    for (const [subject, own] of started.toReversed()) {
      results.add(subject, await measure());
      await own.disposeAsync();
    }
  }
  results.print();
  return results;
}

function show(results: Results, subject: string, peer: string, work: string): void {
  const ratio = describeEstimate(estimate(results.ratios(subject, [peer], work)));
  console.log(`${"".padEnd(10)} ${work.replace(", ns", "")}, ${subject} against ${peer}: ${ratio}`);
}

const node = new NodeServices(scope);

const gc = await climb("Under trace-gc", { "1 trace": ["trace-gc"], "4 traces": times(3, "trace-gc") }, node);
for (const subject of ["1 trace", "4 traces"]) {
  judgeSlowdown(
    `a bystander's system call under trace-gc, ${subject}`,
    gc.ratios(subject, [NONE], GETPPID),
    TARGET,
  );
  show(gc, subject, NONE, MMAP);
}

const opens = await climb(
  "Under trace-open",
  { "1 trace": ["trace-open"], "10 traces": times(9, "trace-open") },
  node,
);
for (const work of [GETPPID, OPEN]) {
  const what = `a bystander's ${work.replace(", ns", "")}, 10 trace-open against 1`;
  judgeSlowdown(what, opens.ratios("10 traces", ["1 trace"], work), TARGET);
  show(opens, "1 trace", NONE, work);
}

// trace-io hooks both ends of a call, so the nine others need no hook that it does not.
const rest = TEN_GADGETS.filter((gadget) => gadget !== "trace-io");
const mixed = await climb("Under different gadgets", { "trace-io": ["trace-io"], "10 gadgets": rest }, node);
judgeSlowdown(
  "a bystander's getppid, 10 gadgets against trace-io",
  mixed.ratios("10 gadgets", ["trace-io"], GETPPID),
  TARGET,
);
show(mixed, "10 gadgets", "trace-io", OPEN);
for (const work of [GETPPID, OPEN]) show(mixed, "10 gadgets", NONE, work);
