// What the estimate and the meter both need to know of a filter's tree.
import { dottedPath, type Expression } from "../filter-condition.ts";
import { CALL_STEPS, ITEM_STEPS } from "./rules.ts";

/** For a loop's result, as when `exists_one` compares its count. */
export const LOOP_END_STEPS = 16;

export function literalText(expression: Expression | undefined): string | undefined {
  const constant = expression?.exprKind.case === "constExpr" ? expression.exprKind.value : undefined;
  return constant?.constantKind.case === "stringValue" ? constant.constantKind.value : undefined;
}

/** What a node costs apart from its operands, whatever their values. */
export function ownSteps(expression: Expression): number {
  const { exprKind } = expression;
  switch (exprKind.case) {
    case "constExpr":
      return 1;
    case "identExpr":
      return 2;
    case "selectExpr":
      // The library first looks for a variable with the whole dotted name.
      return CALL_STEPS + (dottedPath(expression)?.length ?? 0) / 8;
    case "structExpr":
      return CALL_STEPS + ITEM_STEPS * exprKind.value.entries.length;
    default:
      return CALL_STEPS;
  }
}

/** The list of one item, if this is the call with which map() and filter() add one to their result. */
export function appendedBy({ exprKind }: Expression): Expression | undefined {
  if (exprKind.case !== "callExpr" || exprKind.value.function !== "_+_") return undefined;
  const [result, added] = exprKind.value.args;
  const isAppend = result && dottedPath(result) === "@result" && added?.exprKind.case === "listExpr";
  return isAppend ? added : undefined;
}

/** The operands that are used as keys and are not constants. */
export function computedKeys({ exprKind }: Expression): Expression[] {
  const keys =
    exprKind.case === "structExpr"
      ? exprKind.value.entries.flatMap(({ keyKind }) => (keyKind.case === "mapKey" ? [keyKind.value] : []))
      : exprKind.case === "callExpr" && exprKind.value.function === "_[_]"
        ? exprKind.value.args.slice(1)
        : [];
  return keys.filter((key) => key.exprKind.case !== "constExpr");
}
