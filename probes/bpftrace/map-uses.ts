// How a script fills, prints and clears each map, which decides whether two of its values can be added up.
import type { Outline, Token } from "./outline.ts";

const MERGEABLE = ["count", "sum", "min", "max", "stats", "hist", "lhist"];

export interface MapUse {
  /**
   * The function that fills the map. It is "sum" for ++ and +=, and "value" for anything else or a mixture.
   */
  aggregate: string;
  mergeable: boolean;
  /** Whether the script clears the map outside END, so that each print starts from zero. */
  clearedAtIntervals: boolean;
  /**
   * Whether END clears the map without printing it, which is how scripts hide a map from the final output.
   */
  hiddenAtEnd: boolean;
}

/** What the script does with the map at this token, such as "fill hist" or "clear". */
function actionAt(tokens: Token[], index: number): string | undefined {
  let next = index + 1;
  for (let depth = 0; depth > 0 || tokens[next]?.text === "["; next++) {
    if (!tokens[next]) return undefined;
    depth += Number(tokens[next]?.text === "[") - Number(tokens[next]?.text === "]");
    if (depth === 0) return actionAround(tokens, index, next + 1);
  }
  return actionAround(tokens, index, next);
}

function actionAround(tokens: Token[], index: number, next: number): string | undefined {
  const [caller, before, after, callee = "", bracket] = [index - 2, index - 1, next, next + 1, next + 2].map(
    (at) => tokens[at]?.text,
  );
  if (after === "=")
    return `fill ${bracket === "(" && [...MERGEABLE, "avg"].includes(callee) ? callee : "value"}`;
  if (["++", "--", "+=", "-="].includes(after ?? "") || before === "++" || before === "--") return "fill sum";
  if (/^(?:[*/%&|^]|<<|>>)=$/.test(after ?? "")) return "fill value";
  if (before !== "(") return undefined;
  if (caller === "print") return after === "," ? "print part" : "print";
  return caller === "zero" ? "clear" : caller;
}

export function mapUsesOf({ probes, other }: Outline): Map<string, MapUse> {
  const actions = new Map<string, Set<string>>();
  const blocks = probes.map(({ points, predicate, body }) => ({
    tokens: [...predicate, ...body],
    atEnd: points.every(({ provider }) => provider === "end"),
  }));
  for (const { tokens, atEnd } of [...blocks, { tokens: other, atEnd: false }]) {
    for (const [index, { text }] of tokens.entries()) {
      const action = text.startsWith("@") ? actionAt(tokens, index) : undefined;
      if (!action) continue;
      const isTimed = atEnd && (action === "clear" || action === "print");
      actions.set(text, (actions.get(text) ?? new Set()).add(isTimed ? `${action} at end` : action));
    }
  }
  return new Map(
    Array.from(actions, ([name, done]) => {
      const fills = [...done].filter((action) => action.startsWith("fill "));
      const aggregate = fills.length === 1 ? (fills[0]?.slice(5) ?? "") : "value";
      // print() with more arguments shows only the top entries or divides the values, so its output cannot be
      // added up.
      const mergeable = MERGEABLE.includes(aggregate) && !done.has("print part");
      const hiddenAtEnd = done.has("clear at end") && !done.has("print at end");
      return [name, { aggregate, mergeable, clearedAtIntervals: done.has("clear"), hiddenAtEnd }];
    }),
  );
}
