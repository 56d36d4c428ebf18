export const ROUNDS = 5;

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

  /** Each round takes every subject in turn, so that drift affects them alike. */
  async interleave(
    subjects: Record<string, () => Promise<Record<string, number>>>,
    rounds = ROUNDS,
  ): Promise<void> {
    for (let round = 0; round < rounds; round++)
      for (const [subject, measure] of Object.entries(subjects)) this.add(subject, await measure());
  }

  median(subject: string, measure: string): number {
    return quantile(this.#samples.get(subject)?.get(measure) ?? [], 0.5);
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

export function judge(what: string, value: number, most: number): void {
  console.log(
    `${value <= most ? "met   " : "MISSED"} ${what}: ${figure(value)}, target at most ${figure(most)}`,
  );
}
