// matches(). The CEL library compiles its pattern for every call, and lets both that and the match cost what they will.
import { RE2JS } from "@bufbuild/re2";
import { messageOf } from "../../base/error.ts";
import type { StepMeter } from "./meter.ts";
import { scanning } from "./rules.ts";

/** RE2 refuses repeats that multiply to more than this. */
const MAX_REPEAT = 1000;
const LAST_LETTER_WITH_CASE = 0x1e943;
const COMPILE_STEPS_PER_INSTRUCTION = 10;
const UNICODE_CLASS_STEPS = 10_000;
/** To make a state of the automaton, which holds more than a kilobyte. */
const STATE_STEPS = 100;
/** A character makes the engine pass over the instructions up to this many times. */
const PASSES = 6;
/** The first use of each in a process makes the engine test every code point. */
const MAX_UNICODE_CLASSES = 8;
/** Between events, a filter keeps at most this many steps' worth of programs and states: a few megabytes. */
const MAX_KEPT_STEPS = 250_000;

/** Enough for any pattern of this length that has no counted repeats. */
export const plainInstructions = (length: number): number => 2 * length + 4;

/** An upper bound that needs no parser. A count that may follow a group is taken to repeat the whole pattern. */
export function mostInstructions(pattern: string): number {
  // Each of these three can take two instructions, and any other character one.
  let once = pattern.length + (pattern.match(/[|(*]/g)?.length ?? 0);
  let copies = 1;
  for (const [, groupEnd, low, high] of pattern.matchAll(/(\)|\\E)?\{(\d+)(?:,(\d*))?\}/g)) {
    const least = Math.min(MAX_REPEAT, Number(low));
    const most = Math.min(MAX_REPEAT, Math.max(1, least, Number(high ?? 0)));
    if (groupEnd) copies = Math.min(MAX_REPEAT, copies * most);
    else once += least + 2 * (most - least);
  }
  return once * copies + plainInstructions(0);
}

function unicodeClasses(pattern: string): string[] {
  return Array.from(pattern.matchAll(/\\[pP](?=\{\^?(\w*)|(\w))/g), ([, long, short]) => long ?? short ?? "");
}

/** With (?i), the parser visits each character of a range, so a range costs up to its last code point. */
function foldedCharacters(pattern: string): number {
  if (!/\(\?[a-zA-Z-]*i/.test(pattern)) return 0;
  return pattern
    .matchAll(/-(?=\\x\{([\da-fA-F]+)|(\\?[^]))/gu)
    .map(([, hex, end = ""]) =>
      hex ? Number.parseInt(hex, 16) : end.startsWith("\\") ? 0o777 : (end.codePointAt(0) ?? 0),
    )
    .reduce((sum, last) => sum + Math.min(last, LAST_LETTER_WITH_CASE), 0);
}

export const compilingSteps = (instructions: number): number => COMPILE_STEPS_PER_INSTRUCTION * instructions;

export function stepsToCompile(pattern: string): number {
  return (
    compilingSteps(mostInstructions(pattern)) +
    UNICODE_CLASS_STEPS * unicodeClasses(pattern).length +
    4 * foldedCharacters(pattern)
  );
}

/** The worst case, in which every character leads to a new state. */
export function matchingSteps(length: number, instructions: number): number {
  return (length + 1) * (1 + STATE_STEPS + PASSES * instructions + scanning(instructions));
}

/** The compiled patterns of one filter. */
export class Patterns {
  /** A pattern that does not compile is remembered too, as to find that out costs as much. */
  readonly #compiled = new Map<string, RE2JS | Error>();
  readonly #classes = new Set<string>();
  #keptSteps = 0;
  #meter: StepMeter | undefined;

  /** Call between events. */
  trim(): void {
    if (this.#keptSteps <= MAX_KEPT_STEPS) return;
    this.#compiled.clear();
    this.#keptSteps = 0;
  }

  /** Returns the reason if the filter now names too many. */
  noteClasses(pattern: string): string | undefined {
    for (const name of unicodeClasses(pattern)) {
      if (!this.#classes.has(name) && this.#classes.size >= MAX_UNICODE_CLASSES)
        return `its patterns name more than ${MAX_UNICODE_CLASSES} Unicode classes such as \\p{Greek}; use ranges instead`;
      this.#classes.add(name);
    }
    return undefined;
  }

  test(subject: string, pattern: string, meter: StepMeter): boolean {
    this.#meter = meter;
    meter.charge(scanning(pattern.length));
    const compiled = this.#compiled.get(pattern) ?? this.#compile(pattern, meter);
    this.#compiled.set(pattern, compiled);
    if (compiled instanceof Error) throw compiled;
    // Before it runs its automaton, the engine searches for each of the pattern's literals.
    meter.charge(subject.length * (1 + scanning(compiled.re2().prog.numInst())));
    return compiled.test(subject);
  }

  #keep(steps: number): void {
    this.#meter?.charge(steps);
    this.#keptSteps += steps;
  }

  #compile(pattern: string, meter: StepMeter): RE2JS | Error {
    // To weigh a pattern takes time too.
    const least = compilingSteps(pattern.length);
    this.#keep(least);
    this.#keep(stepsToCompile(pattern) - least);
    const excess = this.noteClasses(pattern);
    if (excess) meter.stop(excess);
    try {
      return this.#metered(RE2JS.compile(pattern));
    } catch (error) {
      return new Error(messageOf(error));
    }
  }

  /** A match mostly costs far less than its worst case, so the engine is charged as it goes. */
  #metered(compiled: RE2JS): RE2JS {
    const { prog, dfa } = compiled.re2();
    // Past its own limit the engine would change to a method that is quadratic in the pattern's size.
    dfa.stateLimit = Number.POSITIVE_INFINITY;
    const [getInst, getState] = [prog.getInst.bind(prog), dfa.getState.bind(dfa)];
    prog.getInst = (counter) => {
      this.#meter?.charge(1);
      return getInst(counter);
    };
    dfa.getState = (counters) => {
      this.#keep(STATE_STEPS);
      const state = getState(counters);
      this.#keptSteps += (state?.nfaStates.length ?? 0) / 4;
      return state;
    };
    return compiled;
  }
}
