// Follows the calls of a script's own macros.
import type { Macro, Macros } from "./outline.ts";
import { isMember, listAt, type Token } from "./tokens.ts";

/**
 * The macros that the token may call. One without parameters needs no brackets.
 */
export function macrosCalledAt(macros: Macros, tokens: Token[], index: number): Macro[] {
  const named = macros.get(tokens[index]?.text ?? "") ?? [];
  const next = tokens[index + 1]?.text;
  // A word before `=` is the name of a record's field.
  if (named.length === 0 || isMember(tokens, index) || next === "=") return [];
  const count = next === "(" ? listAt(tokens, index + 1).length : 0;
  return named.filter(({ parameters }) => parameters.length === count);
}

/** These tokens, and the bodies of the macros that they call, directly or not. */
export function withCalledMacros(macros: Macros, tokens: Token[]): Token[][] {
  const reached = new Set([tokens]);
  for (const run of reached)
    for (const index of run.keys())
      for (const { body } of macrosCalledAt(macros, run, index)) reached.add(body);
  return [...reached];
}
