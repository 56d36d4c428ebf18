// spec.filter: CEL over the JSON record. The library is large, so import this only when needed.
import { type CelInput, celEnv, isCelError, parse, plan } from "@bufbuild/cel";
import { strings } from "@bufbuild/cel/ext";
import { messageOf, TraceError } from "../base/error.ts";
import { unknownName } from "../base/suggest.ts";
import { COMMON_PATHS, type EventRecord } from "../stream/records.ts";
import { type Condition, conditionOf, dottedPath, type Expression } from "./filter-condition.ts";

export interface Filter {
  /** An Error means that the filter has no answer for the event. */
  keeps(event: EventRecord): boolean | Error;
  /** What the kernel can check of it. */
  condition: Condition;
}

const BUILT_IN_NAMES = ["int", "uint", "double", "bool", "string", "bytes", "list", "map", "null_type"];
const environment = celEnv({ funcs: strings });

function operands({ exprKind }: Expression): (Expression | undefined)[] {
  switch (exprKind.case) {
    case "selectExpr":
      return [exprKind.value.operand];
    case "callExpr":
      return [exprKind.value.target, ...exprKind.value.args];
    case "listExpr":
      return exprKind.value.elements;
    case "structExpr":
      return exprKind.value.entries.flatMap(({ keyKind, value }) =>
        keyKind.case === "mapKey" ? [keyKind.value, value] : [value],
      );
    case "comprehensionExpr":
      return [exprKind.value.iterRange, exprKind.value.loopStep];
    default:
      return [];
  }
}

/** Rejects a name that no record has, which would otherwise just match nothing. */
function checkNames(
  expression: Expression,
  names: { paths: string[]; peers: string[] },
  locals: string[],
): void {
  const { paths, peers } = names;
  const path = dottedPath(expression);
  if (path !== undefined) {
    const [root = ""] = path.split(".");
    if (peers.includes(path)) throw new Error(`${path} is named after the filter has run; use the address`);
    const known = paths.some((candidate) => `${candidate}.`.startsWith(`${path}.`));
    if (known || locals.includes(root) || BUILT_IN_NAMES.includes(path)) return;
    const full = paths.find((candidate) => candidate.endsWith(`.${path}`));
    throw new Error(full ? `write ${full} instead of ${path}` : unknownName("field", path, paths));
  }
  const { exprKind } = expression;
  if (exprKind.case === "callExpr" && /^[a-z]/i.test(exprKind.value.function)) {
    const name = exprKind.value.function;
    if (!environment.funcs.find(name)) {
      throw new Error(
        unknownName("function", name, ["contains", "startsWith", "endsWith", "matches", "size"]),
      );
    }
  }
  const loop = exprKind.case === "comprehensionExpr" ? exprKind.value : undefined;
  // Filters run in a shared agent, and nested loops could keep it busy for hours.
  if (loop && locals.length > 0) throw new Error("loops such as exists() and all() cannot be nested");
  for (const operand of operands(expression)) {
    if (operand) checkNames(operand, names, loop ? [loop.iterVar, loop.accuVar] : locals);
  }
}

/** CEL does no arithmetic between integers and doubles, and a record's numbers are all integers. */
function toCel(value: unknown): CelInput {
  if (typeof value === "number") return BigInt(value);
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value as CelInput;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return new Map(members.map(([key, member]) => [key, toCel(member)]));
}

export function compileFilter(source: string, dataFields: Record<string, { format?: string }>): Filter {
  try {
    const { expr } = parse(source);
    if (!expr) throw new Error("it is empty");
    const fields = Object.entries(dataFields).map(([name, { format }]) => ({
      path: `data.${name}`,
      format,
    }));
    const peers = fields.filter(({ format }) => format === "peer").map(({ path }) => path);
    checkNames(expr, { paths: [...fields.map(({ path }) => path), ...COMMON_PATHS], peers }, []);
    const evaluate = plan(environment, expr);
    const keeps: Filter["keeps"] = ({
      type,
      time,
      gadget,
      k8s = {},
      runtime = {},
      host = {},
      proc,
      data,
    }) => {
      const result = evaluate({
        type,
        time,
        gadget,
        k8s: toCel(k8s),
        runtime: toCel(runtime),
        host: toCel(host),
        proc: toCel(proc),
        data: toCel(data),
      });
      return typeof result === "boolean" || isCelError(result)
        ? result
        : new Error("it gives no true or false");
    };
    return { keeps, condition: conditionOf(expr) };
  } catch (error) {
    throw new TraceError("invalid", `filter: ${messageOf(error).replace("<input>:", "at ")}`);
  }
}
