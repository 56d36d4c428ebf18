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
