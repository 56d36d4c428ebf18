// Compares a profile with the source of a program in test/workloads/stacks.
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { type Frame, parseFrame } from "../../stream/stack-frames.ts";
import { ROOT } from "../support/paths.ts";
import type { Shop } from "./shops.ts";

/** A row of profile-cpu or profile-offcpu. Its key ends with the thread's name and the stack. */
export interface StackRow {
  key: unknown[];
  count: number;
  sums: Record<string, number>;
}

export interface Verdict {
  samples: number;
  /** The time that all the thread's samples stand for. */
  totalNs: number;
  /** The part of it with the right callers in order, each with the right file and line if it should have them. */
  rightNs: number;
  /** The part of the right time that is under priceOrders. */
  pricingNs: number;
  /** The wrong stack that took the most time. */
  worstStack: string[];
}

type FrameTest = (frame: Frame) => boolean;

/** The lines that a frame may have: the one that calls `callee` or, for the innermost, any in the function. */
function linesOf(source: string[], name: string, callee?: string): [first: number, last: number] {
  const definition = new RegExp(`^\\s*(?:def|func|function|(?:public )?static \\w+) ${name}\\(`);
  const start = source.findIndex((line) => definition.test(line));
  const end = source.findIndex(
    (line, index) => index > start && (callee ? line.includes(`${callee}(`) : !line),
  );
  if (start < 0 || end < 0) throw new Error(`the source has no ${name} that calls ${callee}`);
  return callee ? [end + 1, end + 1] : [start + 1, end];
}

/** One test for each frame that a right stack holds, innermost first. */
function chainThrough(shop: Shop, middle: string): FrameTest[] {
  const names = ["spend", middle, "handleRequest", "serve", "main"].map(shop.spell);
  const source =
    shop.source && readFileSync(`${ROOT}/test/workloads/stacks/${shop.source}`, "utf8").split("\n");
  return names.map((name, depth) => {
    const pattern = shop.frameName(name);
    const isNamed: FrameTest = (frame) => frame.language === shop.language && pattern.test(frame.name);
    if (!source) return isNamed;
    const [first, last] = linesOf(source, name, names[depth - 1]);
    return ({ line = 0, ...frame }) =>
      isNamed(frame) && basename(frame.file) === shop.source && line >= first && line <= last;
  });
}

/** Other frames may lie between, as an interpreter's own do between those of Python. */
function holds(frames: Frame[], chain: FrameTest[]): boolean {
  return frames.reduce((found, frame) => (chain[found]?.(frame) ? found + 1 : found), 0) === chain.length;
}

export function judgeStacks(shop: Shop, thread: string, rows: StackRow[]): Verdict {
  const [pricing, reporting] = [chainThrough(shop, "priceOrders"), chainThrough(shop, "writeReport")];
  const verdict: Verdict = { samples: 0, totalNs: 0, rightNs: 0, pricingNs: 0, worstStack: [] };
  let worstNs = 0;
  for (const { key, count, sums } of rows.filter((row) => row.key.at(-2) === thread)) {
    const stack = key.at(-1) as string[];
    const frames = stack.map(parseFrame);
    const ns = sums[shop.sleeps ? "asleepNs" : "cpuNs"] ?? Number.NaN;
    const [isPricing, isReporting] = [holds(frames, pricing), holds(frames, reporting)];
    verdict.samples += count;
    verdict.totalNs += ns;
    if (isPricing !== isReporting) {
      verdict.rightNs += ns;
      if (isPricing) verdict.pricingNs += ns;
    } else if (ns > worstNs) [worstNs, verdict.worstStack] = [ns, stack];
  }
  return verdict;
}
