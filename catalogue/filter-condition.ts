// The simple comparisons in a filter, and how it combines them.
import type { parse } from "@bufbuild/cel";

export type Expression = NonNullable<ReturnType<typeof parse>["expr"]>;

export type Literal = bigint | string | boolean | null;

export interface Comparison {
  kind: "comparison";
  path: string;
  operator: "==" | "<" | ">" | "startsWith";
  value: Literal;
  negated: boolean;
}

/** The filter is false wherever this is. An empty "all" stands for what is not simple. */
export type FilterCondition = Comparison | { kind: "all" | "any"; parts: FilterCondition[] };

const UNKNOWN: FilterCondition = { kind: "all", parts: [] };

/** Each CEL function as an operator, with whether that is negated. */
const OPERATORS = new Map<string, [Comparison["operator"], boolean]>([
  ["_==_", ["==", false]],
  ["_!=_", ["==", true]],
  ["_<_", ["<", false]],
  ["_>=_", ["<", true]],
  ["_>_", [">", false]],
  ["_<=_", [">", true]],
  ["startsWith", ["startsWith", false]],
]);
const MIRRORED = { "==": "==", "<": ">", ">": "<", startsWith: undefined } as const;

export function dottedPath({ exprKind }: Expression): string | undefined {
  if (exprKind.case === "identExpr") return exprKind.value.name;
  if (exprKind.case !== "selectExpr" || !exprKind.value.operand) return undefined;
  const parent = dottedPath(exprKind.value.operand);
  return parent && `${parent}.${exprKind.value.field}`;
}

function literalOf({ exprKind }: Expression): Literal | undefined {
  const constant = exprKind.case === "constExpr" ? exprKind.value.constantKind : undefined;
  switch (constant?.case) {
    case "nullValue":
      return null;
    case "boolValue":
    case "int64Value":
    case "stringValue":
      return constant.value;
    default:
      return undefined;
  }
}

function comparison(
  field: Expression,
  operator: Comparison["operator"] | undefined,
  literal: Expression,
  negated: boolean,
): Comparison | undefined {
  const isPresenceTest = field.exprKind.case === "selectExpr" && field.exprKind.value.testOnly;
  const [path, value] = [dottedPath(field), literalOf(literal)];
  if (isPresenceTest || !path || !operator || value === undefined) return undefined;
  return { kind: "comparison", path, operator, value, negated };
}

function binaryCondition(
  name: string,
  left: Expression,
  right: Expression,
  negated: boolean,
): FilterCondition {
  const [either, both] = negated ? (["all", "any"] as const) : (["any", "all"] as const);
  if (name === "_&&_" || name === "_||_")
    return {
      kind: name === "_&&_" ? both : either,
      parts: [left, right].map((it) => conditionOf(it, negated)),
    };
  if (name === "@in" && right.exprKind.case === "listExpr") {
    const { elements } = right.exprKind.value;
    const parts = elements.map((element) => comparison(left, "==", element, negated) ?? UNKNOWN);
    return parts.length > 0 ? { kind: either, parts } : UNKNOWN;
  }
  const [operator, flips] = OPERATORS.get(name) ?? [];
  if (!operator) return UNKNOWN;
  return (
    comparison(left, operator, right, negated !== flips) ??
    comparison(right, MIRRORED[operator], left, negated !== flips) ??
    UNKNOWN
  );
}

export function conditionOf({ exprKind }: Expression, negated = false): FilterCondition {
  if (exprKind.case !== "callExpr") return UNKNOWN;
  const { function: name, target, args } = exprKind.value;
  const [first, second, third] = target ? [target, ...args] : args;
  if (name === "!_" && first) return conditionOf(first, !negated);
  return first && second && !third ? binaryCondition(name, first, second, negated) : UNKNOWN;
}
