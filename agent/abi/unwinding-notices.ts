// Tells the user when stacks come from frame pointers, and why.
import { notice } from "../../stream/records.ts";
import type { Ending } from "../stacks/unwinder/unwinder-process.ts";
import type { UnwoundStack } from "../stacks/unwinder/unwound-stack.ts";
import type { TraceContext } from "../trace/context.ts";
import type { Workload } from "../trace/scope.ts";

/** Every new process costs a few stacks, which their last frame shows. A notice is for more than this. */
const NOTABLE = { stacks: 50, share: 0.1 };
const REPEAT_MS = 30_000;
const MAX_PROBLEMS_SAID = 8;

const WHY_MISSING =
  "the unwinder had not read their process yet, could not keep up, or was asked for more than 4,000 stacks a second";

interface Tally {
  all: number;
  missing: number;
  inUnknownCode: number;
  /** The value of `missing` in the last notice. */
  missingSaid: number;
  saidAtMs: number;
  problemsSaid: Set<string>;
}

export class UnwindingNotices {
  readonly #context: TraceContext;
  readonly #tallies = new Map<Workload, Tally>();
  #lastLoss: string | undefined;

  constructor(context: TraceContext) {
    this.#context = context;
    context.resources.defer(context.scope.changed.listen(() => this.#forgetDeselected()));
    context.resources.defer(() => {
      for (const [workload, tally] of this.#tallies) this.#reportMissing(workload, tally);
    });
  }

  onReady(): void {
    if (this.#lastLoss === undefined) return;
    const { log } = this.#context;
    log.standing.delete("unwinder");
    log.appendNotice(notice(log.gadget, log.origin, "Restarted", "the unwinder is running again"));
    this.#lastLoss = undefined;
  }

  onLoss({ why, isFinal }: Ending): void {
    if (why === this.#lastLoss) return;
    this.#lastLoss = why;
    const { log } = this.#context;
    const message = `stacks follow frame pointers${isFinal ? "" : " until it has been restarted"}, because the unwinder ${why}`;
    log.appendNotice(notice(log.gadget, log.origin, "FramePointers", message), "unwinder");
  }

  onBan(workload: Workload, pid: number, why: string): void {
    this.#say(
      workload,
      `its stacks follow frame pointers from now on, because the unwinder ${why} while it read process ${pid}`,
    );
  }

  /** `problem` is what the unwinder has said of the stack's process. */
  count(workload: Workload, stack: UnwoundStack | "missing", problem: string | undefined, count = 1): void {
    const tally = this.#tallyOf(workload);
    tally.all += count;
    if (stack === "missing") tally.missing += count;
    else if (stack.ending === "unknown code") tally.inUnknownCode += count;
    if (problem)
      this.#sayOnce(workload, tally, `some stacks have only native frames or frame pointers: ${problem}`);
    if (isNotable(tally.inUnknownCode, tally))
      this.#sayOnce(
        workload,
        tally,
        "it runs code of a runtime that the unwinder does not know; there, stacks follow frame pointers",
      );
    if (stack === "missing" && performance.now() - tally.saidAtMs > REPEAT_MS)
      this.#reportMissing(workload, tally);
  }

  #tallyOf(workload: Workload): Tally {
    const known = this.#tallies.get(workload);
    if (known) return known;
    // The first report comes after a few seconds, when a start's losses weigh less.
    const saidAtMs = performance.now() - REPEAT_MS + 5000;
    const tally = {
      all: 0,
      missing: 0,
      inUnknownCode: 0,
      missingSaid: 0,
      saidAtMs,
      problemsSaid: new Set<string>(),
    };
    this.#tallies.set(workload, tally);
    return tally;
  }

  #reportMissing(workload: Workload, tally: Tally): void {
    if (tally.missing === tally.missingSaid || !isNotable(tally.missing, tally)) return;
    [tally.missingSaid, tally.saidAtMs] = [tally.missing, performance.now()];
    this.#say(
      workload,
      `${tally.missing} of ${tally.all} stacks so far follow frame pointers only: ${WHY_MISSING}`,
    );
  }

  #forgetDeselected(): void {
    const selected = new Set(this.#context.scope.workloads());
    for (const [workload, tally] of this.#tallies)
      if (!selected.has(workload) && this.#tallies.delete(workload)) this.#reportMissing(workload, tally);
  }

  #sayOnce(workload: Workload, { problemsSaid }: Tally, message: string): void {
    if (problemsSaid.has(message) || problemsSaid.size >= MAX_PROBLEMS_SAID) return;
    problemsSaid.add(message);
    this.#say(workload, message);
  }

  #say({ origin }: Workload, message: string): void {
    const { log } = this.#context;
    if (origin) log.appendNotice(notice(log.gadget, origin, "FramePointers", message));
  }
}

function isNotable(stacks: number, { all }: Tally): boolean {
  return stacks >= NOTABLE.stacks && stacks >= NOTABLE.share * all;
}
