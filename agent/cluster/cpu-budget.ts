// Holds each trace to its share of a CPU.
import { closeSync } from "node:fs";
import { sleep } from "../../base/timing.ts";
import { BURST_SECONDS, type CpuMeter } from "../linux/cpu-meter.ts";
import { native } from "../linux/native/native.ts";
import { measureTrapNs } from "../sites/trap-cost.ts";

export const ROUND_MS = 2000;
/** The kernel's statistics slow every BPF program on the node a little, so they are on for only this much of a round. */
const SAMPLE_MS = 100;
const PAUSE_MS = 15_000;
/** A trace is quiet while it uses less than this share of its budget. */
const QUIET_SHARE = 0.01;
const QUIET_ROUNDS = 6;
const ROUNDS_PER_QUIET_SAMPLE = 3;

let trapCost: Promise<number> | undefined;

export interface Overrun {
  cores: number;
  pauseMs: number;
}

/** Has the kernel's programs timed for a moment, and gives that moment's length. */
async function timeKernel(meters: CpuMeter[]): Promise<number> {
  using timings = new DisposableStack();
  timings.adopt(native.enableBpfStatistics(), closeSync);
  for (const share of meters.flatMap(({ shares }) => [...shares])) timings.use(share.startTiming?.());
  const startedMs = performance.now();
  await sleep(SAMPLE_MS);
  return performance.now() - startedMs;
}

/** Measures each trace's use of CPU in the kernel, in cores, from one short sample. */
export async function sampleKernelCores(meters: CpuMeter[]): Promise<number[]> {
  // A node without uprobes has no traps to charge for.
  trapCost ??= measureTrapNs().catch(() => 0);
  const trapNs = await trapCost;
  const before = meters.map((meter) => meter.kernelTimes(trapNs));
  const lengthMs = await timeKernel(meters);
  return meters.map((meter, index) => {
    const spentMs = meter
      .kernelTimes(trapNs)
      .entries()
      .reduce((sum, [id, { ms, share }]) => sum + share * (ms - (before[index]?.get(id)?.ms ?? ms)), 0);
    // A shared hook that has gone during the sample can leave the sum below zero.
    return Math.max(0, spentMs) / lengthMs;
  });
}

/**
 * Decides in which rounds the kernel is sampled. A sample is the largest cost of an idle agent, so while every trace
 * is far below its budget, most rounds reuse the last one.
 */
export class SampleSchedule {
  readonly #quietCores: number;
  #last = new Map<CpuMeter, number>();
  #quietRounds = 0;

  constructor(budgetCores: number) {
    this.#quietCores = QUIET_SHARE * budgetCores;
  }

  /** `userCores` is what each trace has spent outside the kernel, which is known for every round. */
  async kernelCores(meters: CpuMeter[], userCores: number[], sample = sampleKernelCores): Promise<number[]> {
    const isBusy = (cores: number): boolean => cores > this.#quietCores;
    if (userCores.some(isBusy) || meters.some((meter) => !this.#last.has(meter))) this.#quietRounds = 0;
    const mayReuse = this.#quietRounds >= QUIET_ROUNDS && this.#quietRounds % ROUNDS_PER_QUIET_SAMPLE !== 0;
    const cores =
      mayReuse || meters.length === 0 ? meters.map((it) => this.#last.get(it) ?? 0) : await sample(meters);
    this.#last = new Map(meters.map((meter, index) => [meter, cores[index] ?? 0]));
    this.#quietRounds = cores.some(isBusy) ? 0 : this.#quietRounds + 1;
    return cores;
  }
}

/**
 * One trace's CPU allowance. Unused time is saved up to a limit, so that the trace may exceed its budget in
 * bursts.
 */
export class CpuAccount {
  readonly #budgetCores: number;
  #savedMs: number;

  constructor(budgetCores: number) {
    this.#budgetCores = budgetCores;
    this.#savedMs = this.#mostSavedMs;
  }

  get #mostSavedMs(): number {
    return this.#budgetCores * BURST_SECONDS * 1000;
  }

  /**
   * Charges CPU time. If that exhausts the savings, returns the pause that brings the average back within the
   * budget.
   */
  charge(spentMs: number, elapsedMs: number): Overrun | undefined {
    this.#savedMs = Math.min(this.#mostSavedMs, this.#savedMs + this.#budgetCores * elapsedMs - spentMs);
    if (this.#savedMs >= 0) return undefined;
    const pauseMs = Math.max(PAUSE_MS, (this.#mostSavedMs - this.#savedMs) / this.#budgetCores);
    this.#savedMs = this.#mostSavedMs;
    return { cores: spentMs / elapsedMs, pauseMs };
  }
}
