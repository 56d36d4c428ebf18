// Has the programs of test/workloads/stacks work under a trace, and judges what the trace shows of them.
// An order names the working thread, so the samples of a warm-up, a twin and a measurement can be told apart.
import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { setPriority } from "node:os";
import { expect } from "vitest";
import { judgeStacks } from "./judge.ts";

const PERIOD_NS = 1e9 / 99;
/** No part of a round is a whole number of periods. */
const PART_MS = 503;

/** These 2,000 samples would put 5 points at five standard deviations even if each fell at random. */
export const longOrder = (thread) => `${thread} 40 127`;

export const rowsOf = (summaries) => summaries.flatMap(({ data }) => data.rows);

/** What the program's own clock measured under each function, over all its orders for that thread. */
export function truthIn(output, thread) {
  const reports = [...output.matchAll(new RegExp(`^done ${thread} (\\d+) (\\d+)$`, "gm"))];
  const sumOf = (group) => reports.reduce((sum, report) => sum + Number(report[group]), 0);
  return { reports: reports.length, pricingNs: sumOf(1), totalNs: sumOf(1) + sumOf(2) };
}

/** Resolves once the order is done, with the nanoseconds that it took. */
export async function order(program, line) {
  const [thread] = line.split(" ");
  const reportsBefore = truthIn(program.stdout, thread).reports;
  const beganMs = performance.now();
  program.child.stdin.write(`${line}\n`);
  while (truthIn(program.stdout, thread).reports === reportsBefore) {
    if (program.code !== undefined) throw new Error(`${program.argv.join(" ")} has ended: ${program.stderr}`);
    await Promise.race([
      new Promise((resolve) => program.child.stdout.once("data", resolve)),
      program.exited,
    ]);
  }
  return (performance.now() - beganMs) * 1e6;
}

export const untilStarted = (program) => order(program, "starting 0 0");
export const workAsTwin = (program) => order(program, "twin 1 37");

/** Works until the trace shows a right stack, which is when the unwinder has learnt the process. */
export async function warmUp({ shop, program, name }, trace) {
  const thread = `${name}~`;
  for (const deadlineMs = Date.now() + 90_000; ; ) {
    await order(program, `${thread} 1 37`);
    const { rightNs, worstStack } = judgeStacks(shop, thread, rowsOf(trace.summaries));
    if (rightNs > 0) return;
    if (Date.now() > deadlineMs)
      throw new Error(`${name} has no right stack, but:\n${worstStack.join("\n")}\n${trace.stderr}`);
  }
}

/**
 * Lets a process keep its CPU on a busy machine, which only makes `workUntilCertain` end sooner. On cgroup v1
 * a priority counts within the process's cgroup, so it joins ours in the cpu controller, which no trace looks at.
 */
export function favour(pid) {
  const [, ours] = /^\d+:cpu(?:,cpuacct)?:(.*)$/m.exec(readFileSync("/proc/self/cgroup", "utf8")) ?? [];
  const members = `/sys/fs/cgroup/cpu${ours}/cgroup.procs`;
  if (ours && existsSync(members)) writeFileSync(members, String(pid));
  for (const thread of readdirSync(`/proc/${pid}/task`)) {
    try {
      setPriority(Number(thread), -20);
    } catch (error) {
      // The JVM ends the compiler's threads when they are idle.
      if (error.info?.code !== "ESRCH") throw error;
    }
  }
}

/**
 * Works until chance cannot move the split by 5 points, which must be 4.5 standard deviations. The rule never
 * looks at the profile. A thread that keeps its CPU is sampled exactly once a period, so only the ends of its
 * phases are uncertain. Each period for which it waits adds at most 1 to the variance of the number of its samples,
 * up to that of samples that fall at random. So this takes 2 s of CPU time at best, and 16 s at worst.
 */
export async function workUntilCertain({ shop, program, name }) {
  for (let [rounds, tookNs] = [1, 0]; ; rounds++) {
    tookNs += await order(program, `${name} 1 ${PART_MS}`);
    const samples = truthIn(program.stdout, name).totalNs / PERIOD_NS;
    const variance = 0.75 * 0.25 * Math.min(samples, tookNs / PERIOD_NS - samples) + rounds / 2;
    // Sleeps are timed and not sampled.
    if (shop.sleeps || (4.5 * Math.sqrt(variance)) / samples <= 0.05) return;
  }
}

const percent = (part, whole) => Math.round((1000 * part) / whole) / 10;

/** `output` is what the program printed. `title` starts its row in the table that `make test-stacks` prints. */
export function expectRightStacks({ shop, name, output, title }, summaries) {
  const truth = truthIn(output, name);
  const { samples, totalNs, rightNs, pricingNs, worstStack } = judgeStacks(shop, name, rowsOf(summaries));
  const figures = {
    samples,
    seen: percent(totalNs, truth.totalNs),
    right: percent(rightNs, totalNs),
    split: percent(pricingNs, rightNs),
    trueSplit: percent(truth.pricingNs, truth.totalNs),
  };
  if (process.env.STACK_FIGURES)
    appendFileSync(process.env.STACK_FIGURES, `| ${title} | ${Object.values(figures).join(" | ")} |\n`);
  const faults = [
    [figures.right >= 90, `too few stacks are right; the commonest wrong one is\n${worstStack.join("\n")}`],
    [Math.abs(figures.split - 75) <= 5, "the split is not within 5 points of 75%"],
    [
      Math.abs(figures.split - figures.trueSplit) <= 5,
      "the split is not within 5 points of the program's own",
    ],
    // A profiler could otherwise pass by dropping the samples that it cannot unwind.
    [figures.seen >= 90, "the samples stand for too little of the program's time"],
  ].flatMap(([holds, fault]) => (holds ? [] : [`${title} ${JSON.stringify(figures)}: ${fault}`]));
  expect.soft(faults).toEqual([]);
}

/** Also fails if the agent gave up on the unwinder, or held the trace back. */
export function expectNoTwinOrTrouble({ summaries, notices }) {
  expect(rowsOf(summaries).filter(({ key }) => key.at(-2) === "twin")).toEqual([]);
  expect(notices.filter(({ data }) => /Throttled|FramePointers/.test(data.reason))).toEqual([]);
}
