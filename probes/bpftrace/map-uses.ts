// How a script fills, prints and clears each map, which decides whether two of its values can be added up.
import { macrosCalledAt } from "./macros.ts";
import { definesOf, type Macro, type Macros, type Outline } from "./outline.ts";
import { closingOf, listAt, type Token } from "./tokens.ts";

const MERGEABLE = ["count", "sum", "min", "max", "stats", "hist", "lhist"];
const AGGREGATES = [...MERGEABLE, "avg", "tseries"];
const TEXT = /^(?:".*|str|comm|pcomm|func|ksym|usym|path|buf|probe|username|strftime)$/s;

export interface MapUse {
  /**
   * The function that fills the map. It is "sum" for ++ and +=, and "value" for anything else or a mixture.
   */
  aggregate: string;
  mergeable: boolean;
  /** Whether the script clears the map outside END, so that each print starts from zero. */
  clearedAtIntervals: boolean;
  /** Whether the script keeps the map out of the final output, as by clearing it in END without a print. */
  hiddenAtEnd: boolean;
  /** The most parts that the script writes in one of its keys. */
  keyParts: number;
  /** Whether the script assigns it strings, which may look like numbers once they are printed. */
  holdsText: boolean;
  /**
   * Whether its key gets a last part, 0, when bpftrace prints text. Without one, bpftrace would print an
   * empty minimum or maximum as 0, and would drop the brackets of a key such as "(sd-pam)".
   */
  isPadded: boolean;
}

export const UNKNOWN_USE: MapUse = {
  aggregate: "value",
  mergeable: false,
  clearedAtIntervals: false,
  hiddenAtEnd: false,
  keyParts: 1,
  holdsText: false,
  isPadded: false,
};

/** What a script does with each map, in phrases such as "fill hist" or "clear". */
type Actions = Map<string, Set<string>>;

const isText = (tokens: (Token | undefined)[]): boolean =>
  TEXT.test(tokens[0]?.text ?? "") || tokens.at(-1)?.text === "comm";

function changesAt(tokens: Token[], index: number, next: number): string[] {
  const [caller = "", before, after, callee = "", bracket] = [
    index - 2,
    index - 1,
    next,
    next + 1,
    next + 2,
  ].map((at) => tokens[at]?.text);
  if (after === "=") {
    const aggregate = bracket === "(" && AGGREGATES.includes(callee) ? callee : "value";
    return [`fill ${aggregate}`, ...(isText([tokens[next + 1]]) ? ["hold text"] : [])];
  }
  if (["++", "--", "+=", "-="].includes(after ?? "") || before === "++" || before === "--")
    return ["fill sum"];
  if (/^(?:[*/%&|^]|<<|>>)=$/.test(after ?? "")) return ["fill value"];
  if (before !== "(" || next > index + 1) return [];
  if (caller === "print") return [after === "," ? "print part" : "print"];
  return caller === "zero" || caller === "clear" ? ["clear"] : [];
}

function actionsAt(tokens: Token[], index: number): string[] {
  if (tokens[index + 1]?.text === "[") {
    const key = listAt(tokens, index + 1);
    const changes = changesAt(tokens, index, closingOf(tokens, index + 1) + 1);
    return [`key ${key.length}`, ...(isText(key[0] ?? []) ? ["text key"] : []), ...changes];
  }
  const changes = changesAt(tokens, index, index + 1);
  // Anything else, such as has_key() or a loop, may depend on the form of the key.
  return changes.length > 0 ? changes : ["other"];
}

class ActionFinder {
  readonly #macros: Macros;
  readonly #inMacros = new Map<Macro, Actions>();

  constructor(macros: Macros) {
    this.#macros = macros;
  }

  /** What a macro does with a parameter counts as done to the map that is passed for it. */
  actionsIn(tokens: Token[]): Actions {
    const actions: Actions = new Map();
    const add = (name: string, done: Iterable<string>): unknown =>
      actions.set(name, new Set([...(actions.get(name) ?? []), ...done]));
    for (const [index, { text }] of tokens.entries()) {
      if (text.startsWith("@")) add(text, actionsAt(tokens, index));
      for (const macro of macrosCalledAt(this.#macros, tokens, index)) {
        for (const [position, parameter] of macro.parameters.entries()) {
          const [given, more] = listAt(tokens, index + 1)[position] ?? [];
          if (parameter.startsWith("@") && given?.text.startsWith("@") && !more)
            add(given.text, this.#inMacro(macro).get(parameter) ?? []);
        }
      }
    }
    return actions;
  }

  #inMacro(macro: Macro): Actions {
    // The empty entry ends a recursion.
    if (!this.#inMacros.has(macro))
      this.#inMacros.set(macro, new Map()).set(macro, this.actionsIn(macro.body));
    return this.#inMacros.get(macro) ?? new Map();
  }
}

function useOf(done: Set<string>, printsAtExit: boolean): MapUse {
  const after = (verb: string): string[] =>
    [...done].flatMap((action) => (action.startsWith(verb) ? action.slice(verb.length) : []));
  const [fills, keyLengths] = [after("fill "), after("key ").map(Number)];
  const aggregate = fills.length === 1 ? (fills[0] ?? "") : "value";
  const keyParts = Math.max(0, ...keyLengths);
  const needsPadding =
    keyParts === 0 ? ["min", "max"].includes(aggregate) : keyParts === 1 && done.has("text key");
  return {
    aggregate,
    // print() with more arguments shows only the top entries or divides the values, so its output cannot be
    // added up.
    mergeable: MERGEABLE.includes(aggregate) && !done.has("print part"),
    clearedAtIntervals: done.has("clear"),
    hiddenAtEnd: (done.has("clear at end") || !printsAtExit) && !done.has("print at end"),
    keyParts,
    holdsText: done.has("hold text"),
    isPadded: needsPadding && !done.has("other"),
  };
}

export function printsMapsAtExit({ config }: Outline): boolean {
  return !/^"?(?:false|0|no|off)"?$/i.test(config.get("print_maps_on_exit")?.text ?? "");
}

export function mapUsesOf(outline: Outline): Map<string, MapUse> {
  const finder = new ActionFinder(outline.macros);
  const defined = [...definesOf(outline).values()].join(" ").match(/@\w*/g) ?? [];
  const all: Actions = new Map(
    [...outline.mapSizes.keys(), ...defined].map((name) => [name, new Set(["other"])]),
  );
  const used = new Set<string>();
  for (const { points, predicate, body } of outline.probes) {
    const atEnd = points.every(({ provider }) => provider === "end");
    for (const [name, done] of finder.actionsIn([...predicate, ...body])) {
      const timed = Array.from(done, (it) =>
        atEnd && (it === "clear" || it === "print") ? `${it} at end` : it,
      );
      all.set(name, new Set([...(all.get(name) ?? []), ...timed]));
      used.add(name);
    }
  }
  return new Map(
    Array.from(used, (name) => [name, useOf(all.get(name) ?? new Set(), printsMapsAtExit(outline))]),
  );
}
