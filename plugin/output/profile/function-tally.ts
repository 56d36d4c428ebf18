// Adds up stacks by function, and picks the functions that are worth a row.
import { type ProfiledFunction, type ViewFrame, withoutRuntime } from "./frame-reader.ts";

const MAX_FUNCTIONS = 100_000;
/** A caller with this share of its total under one callee, which has few other callers, only repeats that callee. */
const SAME_SHARE = 0.9;
/** A function below this share gets a row only if there is room to spare. */
const NOTABLE_SHARE = 0.01;
/** Among callers, a library's function ranks as if its total were this much smaller. */
const LIBRARY_RANK = 0.25;
/** The most ancestors of nearly all stacks that get a row before rare functions do. */
const MAX_ANCESTORS = 3;

function standIn(name: string): ProfiledFunction {
  return { id: name, name, file: "", language: "native", isApplication: false };
}

const OTHER_FUNCTIONS = standIn("(other functions)");
const NO_FRAMES = standIn("(no frames)");

export interface FunctionTotals {
  function: ProfiledFunction;
  /** The weight of the stacks in which it is innermost, apart from the runtime's code. */
  own: number;
  /** The weight of the stacks that hold it, however often. */
  total: number;
}

interface Entry extends FunctionTotals {
  /** The number of the last stack that counted for it. */
  lastStack: number;
  /** The callee that leads a running majority vote, and its lead. This finds a dominant callee in fixed space. */
  callee?: Entry;
  lead: number;
}

function vote(entry: Entry, callee: Entry | undefined, weight: number): void {
  entry.lead += entry.callee === callee ? weight : -weight;
  if (entry.lead >= 0) return;
  entry.callee = callee;
  entry.lead = -entry.lead;
}

/** An application's function is never taken for a repeat of the library function that it calls. */
function repeatsCallee({ callee, lead, total, function: own }: Entry): boolean {
  return (
    callee !== undefined &&
    lead >= (2 * SAME_SHARE - 1) * total &&
    total >= SAME_SHARE * callee.total &&
    (callee.function.isApplication || !own.isApplication)
  );
}

function entryIn(entries: Map<string, Entry>, given: ProfiledFunction): Entry {
  const known = entries.get(given.id);
  if (known) return known;
  if (entries.size >= MAX_FUNCTIONS && given !== OTHER_FUNCTIONS) return entryIn(entries, OTHER_FUNCTIONS);
  const entry = { function: given, own: 0, total: 0, lastStack: 0, lead: 0 };
  entries.set(given.id, entry);
  return entry;
}

const byOwn = (a: FunctionTotals, b: FunctionTotals): number =>
  b.own - a.own || b.total - a.total || (a.function.id < b.function.id ? -1 : 1);

export class FunctionTally {
  /** The weight of all stacks together. */
  weight = 0;
  readonly #entries = new Map<string, Entry>();
  readonly #runtimeLeaves = new Map<string, Entry>();
  #stacks = 0;

  /** The stack is innermost first. */
  add(stack: ViewFrame[], weight: number): void {
    if (!(weight > 0)) return;
    this.weight += weight;
    this.#stacks++;
    const kept = withoutRuntime(stack);
    if (stack[0] && stack[0] !== kept[0]) entryIn(this.#runtimeLeaves, stack[0].function).own += weight;
    let callee: Entry | undefined;
    for (const frame of kept) if (!frame.isMarker) callee = this.#count(frame.function, callee, weight);
    if (!callee) this.#count(NO_FRAMES, undefined, weight);
  }

  all(): FunctionTotals[] {
    return [...this.#entries.values()].sort(byOwn);
  }

  /** The runtime's functions whose time was counted as their callers' own, largest first. */
  runtimeLeaves(): FunctionTotals[] {
    return [...this.#runtimeLeaves.values()].sort(byOwn);
  }

  /** Whether the function's total is, near enough, that of a single callee. */
  onlyPassesOn(id: string): boolean {
    const entry = this.#entries.get(id);
    return entry !== undefined && repeatsCallee(entry);
  }

  /**
   * Picks up to `count` functions. The hottest by own weight come first. The callers in which the weight divides
   * follow, by their totals, so that the long chain of ancestors that all stacks share does not crowd them out.
   */
  hottest(count: number): FunctionTotals[] {
    const entries = [...this.#entries.values()].sort(byOwn);
    const notable = NOTABLE_SHARE * this.weight;
    const rank = ({ total, function: own }: Entry): number => total * (own.isApplication ? 1 : LIBRARY_RANK);
    const byRank = entries.toSorted((a, b) => rank(b) - rank(a));
    const hot = entries.filter(({ own }) => own >= notable);
    const callers = byRank.filter(({ total }) => total >= notable);
    // A runtime's idle threads may sleep far longer than the application, so its functions are measured by each other.
    const all = byRank.filter((entry) => entry.function.isApplication);
    const application = all.filter(({ total }) => total >= NOTABLE_SHARE * (all[0]?.total ?? 0));
    const preferred = [
      hot.slice(0, Math.ceil(count / 2)),
      application.filter((entry) => !repeatsCallee(entry)),
      hot,
      callers.filter((entry) => !repeatsCallee(entry)),
      application.filter(({ total }) => total < SAME_SHARE * this.weight),
      application.filter(repeatsCallee).slice(0, MAX_ANCESTORS),
      entries.filter(({ own }) => own > 0),
      entries.length <= count ? byRank : [],
    ];
    const picked = [...new Set(preferred.flatMap((some) => some.slice(0, count)))].slice(0, count);
    const ownOf = ({ own }: Entry): number => (own >= notable ? own : 0);
    return picked.sort((a, b) => ownOf(b) - ownOf(a) || b.total - a.total || byOwn(a, b));
  }

  #count(given: ProfiledFunction, callee: Entry | undefined, weight: number): Entry {
    const entry = entryIn(this.#entries, given);
    if (entry.lastStack === this.#stacks) return entry;
    entry.lastStack = this.#stacks;
    entry.total += weight;
    if (!callee) entry.own += weight;
    vote(entry, callee, weight);
    return entry;
  }
}
