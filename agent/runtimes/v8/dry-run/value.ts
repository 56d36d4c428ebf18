// The values of a dry run. Each is a sum, such as 3 × (the word at argument 0 + 48) + 16. Undefined means unknown.
import type { Operator } from "./step.ts";

/** Hostile code could otherwise double a value's size with each instruction. */
const MAX_KEY_LENGTH = 256;

/** Something that is known only at run time. Two with the same key are the same thing. */
export type Unknown = { key: string } & (
  | { kind: "argument" }
  | { kind: "load"; address: Value; bytes: number }
  | { kind: "result"; callee: Value }
);

export interface Value {
  constant: number;
  terms: { of: Unknown; times: number }[];
}

export const constant = (value: number): Value => ({ constant: value, terms: [] });

const only = (of: Unknown): Value => ({ constant: 0, terms: [{ of, times: 1 }] });

export function keyOf(value: Value): string {
  return [...value.terms.map(({ of, times }) => `${times}*${of.key}`).sort(), value.constant].join("+");
}

export const argument = (index: number): Value => only({ kind: "argument", key: `argument${index}` });

export function loaded(address: Value, bytes: number): Value {
  return only({ kind: "load", address, bytes, key: `load${bytes}(${keyOf(address)})` });
}

export function resultOf(callee: Value): Value {
  return only({ kind: "result", callee, key: `call(${keyOf(callee)})` });
}

export function numberIn(value: Value | undefined): number | undefined {
  return value?.terms.length === 0 ? value.constant : undefined;
}

/** The unknown in a value that is one unknown plus a constant. */
export function baseOf(value: Value | undefined): Unknown | undefined {
  const [term, ...others] = value?.terms ?? [];
  return term?.times === 1 && others.length === 0 ? term.of : undefined;
}

function scaled(value: Value, factor: number): Value {
  const terms = value.terms.map(({ of, times }) => ({ of, times: times * factor }));
  return { constant: value.constant * factor + 0, terms: factor === 0 ? [] : terms };
}

function sum(left: Value, right: Value): Value {
  const terms = new Map(left.terms.map((term) => [term.of.key, term]));
  for (const { of, times } of right.terms)
    terms.set(of.key, { of, times: times + (terms.get(of.key)?.times ?? 0) });
  return {
    constant: left.constant + right.constant,
    terms: [...terms.values()].filter(({ times }) => times !== 0),
  };
}

/** How far `value` lies above `base`, if that is a constant. */
export function distance(value: Value | undefined, base: Value): number | undefined {
  return value && numberIn(sum(value, scaled(base, -1)));
}

function apply(operator: Operator, left: Value, right: Value): Value | undefined {
  const [first, second] = [numberIn(left), numberIn(right)];
  if (operator === "add") return sum(left, right);
  if (operator === "subtract") return sum(left, scaled(right, -1));
  if (operator === "multiply" && first !== undefined) return scaled(right, first);
  if (second === undefined) return undefined;
  if (operator === "multiply") return scaled(left, second);
  if (operator === "shift") return second >= 0 && second < 32 ? scaled(left, 2 ** second) : undefined;
  const isSmall = (number: number): boolean => number >= 0 && number < 2 ** 31;
  return first !== undefined && isSmall(first) && isSmall(second) ? constant(first ^ second) : undefined;
}

/** Gives undefined for a value that is too long, or whose numbers are no longer exact. */
export function bounded(value: Value | undefined): Value | undefined {
  if (!value || !Number.isSafeInteger(value.constant)) return undefined;
  let length = 0;
  for (const { of, times } of value.terms) length += Number.isSafeInteger(times) ? of.key.length : Infinity;
  return length <= MAX_KEY_LENGTH ? value : undefined;
}

export function calculate(operator: Operator, left?: Value, right?: Value): Value | undefined {
  return left && right && bounded(apply(operator, left, right));
}
