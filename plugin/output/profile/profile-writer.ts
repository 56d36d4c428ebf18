import type { TraceRecord } from "../../../stream/records.ts";
import { say } from "../../terminal/messages.ts";
import {
  misfit,
  type RecordWriter,
  refuseTerminal,
  type Shape,
  sayNoticeOrLoss,
} from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { encodePprof } from "./pprof.ts";
import { StackProfile } from "./stack-profile.ts";

/**
 * Writes the format that flamegraph.pl and speedscope read. Each line has a stack's frames from the root down,
 * separated by semicolons, and then the stack's weight.
 */
function foldedLines(profile: StackProfile): string {
  const weights = new Map<string, number>();
  for (const stack of profile.stacks()) {
    const names = [
      ...stack.labels.map(([, value]) => value),
      ...stack.frames.map(({ name }) => name).reverse(),
    ];
    const path = names.map((name) => name.replaceAll(";", ":")).join(";");
    weights.set(path, (weights.get(path) ?? 0) + StackProfile.weightOf(stack));
  }
  return Array.from(weights, ([path, weight]) => `${path} ${weight}\n`)
    .sort()
    .join("");
}

/** Writes `-o folded` and `-o pprof`. Both are written only when the trace ends. */
export class ProfileWriter implements RecordWriter {
  readonly #format: "folded" | "pprof";
  readonly #profile: StackProfile;
  readonly #facts: TraceFacts;

  constructor(format: "folded" | "pprof", facts: TraceFacts) {
    if (format === "pprof") refuseTerminal(format, "add > cpu.pb.gz, and open that with `go tool pprof`");
    this.#format = format;
    this.#profile = new StackProfile(facts.tables);
    this.#facts = facts;
  }

  accept(shape: Shape): void {
    if (!shape.hasStacks) throw misfit(this.#format, "a gadget with stacks, such as profile-cpu", shape);
  }

  write(records: TraceRecord[]): void {
    for (const record of records) {
      this.#profile.add(record);
      sayNoticeOrLoss(record, this.#facts);
    }
  }

  end(): void {
    if (this.#profile.stacks().length === 0) say("No stacks were seen.");
    process.stdout.write(this.#format === "pprof" ? encodePprof(this.#profile) : foldedLines(this.#profile));
  }
}
