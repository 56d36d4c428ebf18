// Parses a filter, and refuses names that it cannot use and shapes that are too deep to handle.
import { parse } from "@bufbuild/cel";
import { unknownName } from "../base/suggest.ts";
import { MAX_FILTER_LENGTH } from "../crds/spec.ts";
import { dottedPath, type Expression } from "./filter-condition.ts";
import { RULES } from "./filter-cost/rules.ts";

export type ParsedFilter = ReturnType<typeof parse> & { expr: Expression };

/** To describe a syntax error takes the parser a time that is cubic in the depth of brackets. */
const MAX_BRACKET_DEPTH = 32;
/** The planner, the evaluator and our own checks recurse over the tree. */
const MAX_TREE_DEPTH = 250;

const BUILT_IN_NAMES = ["int", "uint", "double", "bool", "string", "bytes", "list", "map", "null_type"];

/** A comment, a raw string or an ordinary string, in which a bracket is only text. */
const QUOTED = /\/\/[^\r\n]*|[rR]("""|'''|"|')[^]*?\1|("""|'''|"|')(?:\\[^]|[^\\])*?\2/g;

export function operands({ exprKind }: Expression): Expression[] {
  const present = (parts: (Expression | undefined)[]): Expression[] => parts.filter((it) => it !== undefined);
  switch (exprKind.case) {
    case "selectExpr":
      return present([exprKind.value.operand]);
    case "callExpr":
      return present([exprKind.value.target, ...exprKind.value.args]);
    case "listExpr":
      return exprKind.value.elements;
    case "structExpr":
      return exprKind.value.entries.flatMap(({ keyKind, value }) =>
        present(keyKind.case === "mapKey" ? [keyKind.value, value] : [value]),
      );
    case "comprehensionExpr":
      return present([exprKind.value.iterRange, exprKind.value.loopCondition, exprKind.value.loopStep]);
    default:
      return [];
  }
}

function checkBrackets(source: string): void {
  let depth = 0;
  for (const character of source.replace(QUOTED, "")) {
    if (")]}".includes(character)) depth--;
    if ("([{".includes(character) && ++depth > MAX_BRACKET_DEPTH)
      throw new Error(`its brackets nest more than ${MAX_BRACKET_DEPTH} deep; flatten it`);
  }
}

function checkDepth(expression: Expression, depth: number): void {
  if (depth > MAX_TREE_DEPTH) throw new Error(`it chains more than ${MAX_TREE_DEPTH} operations; shorten it`);
  for (const operand of operands(expression)) checkDepth(operand, depth + 1);
}

export function parseFilter(source: string): ParsedFilter {
  if (source.length > MAX_FILTER_LENGTH && Array.from(source).length > MAX_FILTER_LENGTH)
    throw new Error(`it is longer than ${MAX_FILTER_LENGTH} characters; shorten it`);
  checkBrackets(source);
  const { expr, ...rest } = parse(source);
  if (!expr) throw new Error("it is empty");
  checkDepth(expr, 1);
  return { ...rest, expr };
}

interface Names {
  paths: string[];
  peers: string[];
}

function checkPath(path: string, { paths, peers }: Names, locals: string[]): void {
  const [root = ""] = path.split(".");
  if (peers.includes(path)) throw new Error(`${path} is named after the filter has run; use the address`);
  const known = paths.some((candidate) => `${candidate}.`.startsWith(`${path}.`));
  if (known || locals.includes(root) || BUILT_IN_NAMES.includes(path)) return;
  const full = paths.find((candidate) => candidate.endsWith(`.${path}`));
  throw new Error(full ? `write ${full} instead of ${path}` : unknownName("field", path, paths));
}

/** Rejects a name that no record has, which would just match nothing, and a function whose cost is unknown. */
export function checkNames(expression: Expression, names: Names, locals: string[] = []): void {
  const path = dottedPath(expression);
  if (path !== undefined) return checkPath(path, names, locals);
  const { exprKind } = expression;
  if (exprKind.case === "callExpr" && !RULES.has(exprKind.value.function)) {
    const common = ["contains", "startsWith", "endsWith", "matches", "size"];
    throw new Error(unknownName("function", exprKind.value.function, common));
  }
  if (exprKind.case === "structExpr" && exprKind.value.messageName)
    throw new Error(`it cannot build a ${exprKind.value.messageName}; use a map, timestamp() or duration()`);
  const loop = exprKind.case === "comprehensionExpr" ? exprKind.value : undefined;
  if (loop && locals.length > 0) throw new Error("loops such as exists() and all() cannot be nested");
  for (const operand of operands(expression))
    checkNames(operand, names, loop && operand !== loop.iterRange ? [loop.iterVar, loop.accuVar] : locals);
}
