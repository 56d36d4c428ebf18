// Profiles the programs of test/workloads/stacks on this machine.
import { setTimeout as sleep } from "node:timers/promises";
import { inCgroup, makeCgroup, params, startTrace, traceCommand } from "../support/local-tracing.ts";
import { start } from "../support/programs.ts";
import {
  expectNoTwinOrTrouble,
  expectRightStacks,
  favour,
  longOrder,
  order,
  untilStarted,
  warmUp,
  workAsTwin,
  workUntilCertain,
} from "./orders.ts";

const ALL_ROWS = ["--top", "0"];
const gadgetFor = (shop) => (shop.sleeps ? "profile-offcpu" : "profile-cpu");

/** Starts each program twice, selected and not, and then one trace. `shops` maps short names to programs. */
export async function attachTo(shops) {
  const cgroup = makeCgroup();
  const workers = Object.entries(shops).map(([name, shop]) => ({
    name,
    shop,
    program: start(inCgroup(cgroup, shop.command)),
    twin: start(shop.command),
  }));
  await Promise.all(workers.flatMap(({ program, twin }) => [program, twin].map(untilStarted)));
  const flags = ["--cgroup", cgroup, ...ALL_ROWS, ...params({ interval: "200ms" })];
  return { workers, trace: await startTrace(gadgetFor(workers[0].shop), flags) };
}

async function expectRightOnceStopped(title, { workers, trace }) {
  await Promise.all(workers.map(({ twin }) => workAsTwin(twin)));
  await trace.stop();
  for (const { name, shop, program } of workers)
    expectRightStacks({ shop, name, output: program.stdout, title: title(name) }, trace.summaries);
  expectNoTwinOrTrouble(trace);
}

/** Judges the samples that follow each program's first right stack. */
export async function expectRightOnceWarm(title, attached) {
  await Promise.all(attached.workers.map((worker) => warmUp(worker, attached.trace)));
  for (const worker of attached.workers) {
    favour(worker.program.child.pid);
    await workUntilCertain(worker);
  }
  await expectRightOnceStopped(title, attached);
}

/** Judges every sample, including those that were taken while the unwinder was still reading the program. */
export async function expectRightFromFirstSample(title, attached) {
  for (const { name, program } of attached.workers) {
    await order(program, longOrder(name));
    program.child.stdin.end();
    await program.exited;
  }
  await expectRightOnceStopped(title, attached);
}

/** Likewise, for a program that the trace itself starts, and that has exited before the last summary. */
export async function expectRightAsCommand(title, shop) {
  const twin = start(shop.command);
  let isRunning = true;
  const options = { input: `${longOrder("worker")}\n`, timeout: 600_000 };
  const tracing = traceCommand(gadgetFor(shop), shop.command, ALL_ROWS, options).finally(() => {
    isRunning = false;
  });
  const keepTwinAtWork = async () => {
    while (isRunning) await Promise.all([workAsTwin(twin), sleep(2000)]);
  };
  const [trace] = await Promise.all([tracing, keepTwinAtWork()]);
  expectRightStacks({ shop, name: "worker", output: trace.stderr, title }, trace.summaries);
  expectNoTwinOrTrouble(trace);
}
