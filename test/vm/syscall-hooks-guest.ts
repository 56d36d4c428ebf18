// Runs several traces on one node's hooks, and prints what they saw as JSON. It selects only cgroups that it makes,
// so it also runs outside a VM. Usage: syscall-hooks-guest SHARING COPIES FAILING-CALLS
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { sampleKernelCores } from "../../agent/cluster/cpu-budget.ts";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { Tracer } from "../../agent/engines/tracer.ts";
import { ownMembership } from "../../agent/linux/cgroups/hierarchy.ts";
import { cgroupScope, localHierarchy } from "../../agent/local/local-scope.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import { hooksOf } from "../support/process-hooks.ts";
import { framesOf } from "./print-records.ts";

const [sharing, copies, workload] = process.argv.slice(2);

await using resources = new AsyncDisposableStack();
const hierarchy = localHierarchy();

async function startPod(name) {
  const cgroup = join(
    hierarchy.path,
    ownMembership(hierarchy).path,
    `tracegadget-test-${process.pid}-${name}`,
  );
  mkdirSync(cgroup);
  resources.defer(() => rmdirSync(cgroup));
  const enter = ["-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', cgroup];
  const child = spawn("/bin/sh", [...enter, workload, name], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  resources.defer(() => child.kill() && closed);
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  await answers.next();
  return {
    scope: cgroupScope(cgroup),
    async ask(line) {
      child.stdin.write(`${line}\n`);
      if ((await answers.next()).done) throw new Error(`the workload of ${name} has ended`);
    },
  };
}

const [a, b, bystander] = [await startPod("a"), await startPod("b"), await startPod("bystander")];
const node = new NodeServices(a.scope, sharing);
const traces = [];

async function trace(gadget, pod, params) {
  const log = new TraceLog("vm");
  const plan = await planTrace({ gadget, params, bufferSize: "64Ki" }, "cluster");
  const tracer = await Tracer.start(plan, pod.scope, log, { node });
  resources.defer(() => tracer.stop());
  traces.push({ log, tracer });
  return tracer.meter;
}

const callHooks = () => hooksOf(process.pid).filter((hook) => /^(sys_|function)/.test(hook));
const idle = await trace("trace-open", b, { failedOnly: true });
const hooksOfOne = callHooks();
let busy;
for (let copy = 0; copy < Number(copies); copy++) busy = await trace("trace-open", a, { failedOnly: true });
const hooksOfMany = callHooks();

// These opens succeed, so the traces of failed opens run for them and report nothing.
await a.ask("storm");
// A sample is short, and may pass while the storm waits for a CPU.
let cores = [0, 0];
for (let tries = 0; tries < 100 && cores[0] === cores[1]; tries++)
  cores = await sampleKernelCores([busy, idle]);
await a.ask("stop");
const ownMs = [busy, idle].map((meter) =>
  meter
    .kernelTimes(0)
    .values()
    .reduce((sum, { ms, share }) => (share === 1 ? sum + ms : sum), 0),
);

for (const gadget of ["trace-exec", "trace-signal", "trace-bind"]) await trace(gadget, a);
const hooksOfAll = callHooks();
for (const pod of [bystander, a, b]) await pod.ask("act");
for (const { tracer } of traces) await tracer.stop();

const seen = traces.map(({ log }) => {
  const reader = new RecordReader();
  return framesOf(log)
    .flatMap((frame) => [...reader.read(frame)])
    .map(({ type, data }) =>
      type === "event"
        ? `${data.path ?? data.signal ?? data.port} ${data.error}`
        : `${type}: ${data.message}`,
    );
});
console.log(JSON.stringify({ hooksOfOne, hooksOfMany, hooksOfAll, left: callHooks(), cores, ownMs, seen }));
