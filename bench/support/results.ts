import { type Estimate, estimate, verdictOn } from "./ratios.ts";

/** With nine rounds, one stray round at each end stays out of a ratio's interval. */
export const ROUNDS = 9;

function figure(value: number): string {
  return Math.abs(value) >= 1000
    ? Math.round(value).toLocaleString("en")
    : String(Number(value.toPrecision(3)));
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? Number.NaN;
}

/** Samples by subject and measure, printed as Markdown. */
export class Results {
  readonly #title: string;
  readonly #samples = new Map<string, Map<string, number[]>>();

  constructor(title: string) {
    this.#title = title;
  }

  add(subject: string, measures: Record<string, number>): void {
    const own = this.#samples.get(subject) ?? new Map<string, number[]>();
    this.#samples.set(subject, own);
    for (const [measure, value] of Object.entries(measures))
      own.set(measure, [...(own.get(measure) ?? []), value]);
  }

  /** Each round takes every subject in turn, and every other round in reverse, so that drift affects them alike. */
  async interleave(
    subjects: Record<string, () => Promise<Record<string, number>>>,
    rounds = ROUNDS,
  ): Promise<void> {
    const turns = Object.entries(subjects);
    for (let round = 0; round < rounds; round++, turns.reverse())
      for (const [subject, measure] of turns) this.add(subject, await measure());
  }

  /** One value for each round. */
  samples(subject: string, measure: string): number[] {
    return this.#samples.get(subject)?.get(measure) ?? [];
  }

  /** One ratio for each round. Of several peers, the one with the least in that round counts. */
  ratios(subject: string, peers: string[], measure: string): number[] {
    return this.samples(subject, measure).map(
      (value, round) =>
        value / Math.min(...peers.map((peer) => this.samples(peer, measure)[round] ?? Number.NaN)),
    );
  }

  median(subject: string, measure: string): number {
    return quantile(this.samples(subject, measure), 0.5);
  }

  least(subject: string, measure: string): number {
    return Math.min(...(this.#samples.get(subject)?.get(measure) ?? [Number.NaN]));
  }

  print(): void {
    const measures = [...new Set(this.#samples.values().flatMap((own) => own.keys()))];
    console.log(`\n| ${this.#title} | ${measures.join(" | ")} |\n|${"---|".repeat(measures.length + 1)}`);
    for (const [subject, own] of this.#samples) {
      const cells = measures.map((measure) => {
        const values = own.get(measure);
        if (!values) return "";
        const [low, middle, high] = [Math.min(...values), quantile(values, 0.5), Math.max(...values)].map(
          figure,
        );
        return low === high ? middle : `${middle} (${low}–${high})`;
      });
      console.log(`| ${subject} | ${cells.join(" | ")} |`);
    }
    console.log();
  }
}

export function describeEstimate({ median, low, high, pairs }: Estimate): string {
  const [middle, from, to] = [median, low, high].map((value) => Number(value.toPrecision(4)));
  return `${middle} (95% interval ${from} to ${to}, ${pairs} rounds)`;
}

function judgeSamples(what: string, samples: number[], most: number, baseline: number): void {
  const found = estimate(samples);
  const verdict = verdictOn(found, most, baseline).padEnd(10);
  console.log(`${verdict} ${what}: ${describeEstimate(found)}, target at most ${figure(most)}`);
}

/** Judges a cost, or its ratio to a peer's, from one sample for each round. */
export function judgeCost(what: string, samples: number[], most: number): void {
  judgeSamples(what, samples, most, 0);
}

/** Judges ratios whose ideal is 1, so that only the excess counts. */
export function judgeSlowdown(what: string, ratios: number[], most: number): void {
  judgeSamples(what, ratios, most, 1);
}

/** Judges an exact figure, such as a count of lost events. */
export function judge(what: string, value: number, most: number): void {
  console.log(
    `${(value <= most ? "met" : "MISSED").padEnd(10)} ${what}: ${figure(value)}, target at most ${figure(most)}`,
  );
}
