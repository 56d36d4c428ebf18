// spec.filter: CEL over the JSON record. The library is large, so import this only when needed.
import type { CelInput } from "@bufbuild/cel";
import { messageOf, TraceError } from "../base/error.ts";
import { COMMON_PATHS, type EventRecord } from "../stream/records.ts";
import { conditionOf, type FilterCondition } from "./filter-condition.ts";
import { checkCost } from "./filter-cost/estimate.ts";
import { meteredPlan } from "./filter-cost/evaluator.ts";
import { checkNames, parseFilter } from "./filter-syntax.ts";

export interface FilterResult {
  /** An Error means that the filter has no answer for the event. */
  keeps: boolean | Error;
  /** The work that it took. */
  steps: number;
  /** It was stopped at its limit, so the event may be one that it would have kept. */
  wasStopped: boolean;
}

export interface Filter {
  judge(event: EventRecord): FilterResult;
  /** The same, for a caller that keeps no account of the work. */
  keeps(event: EventRecord): FilterResult["keeps"];
  /** What the kernel can check of it. */
  condition: FilterCondition;
}

/** An error may quote a value, and a value may be long. */
const MAX_ERROR_LENGTH = 200;

/** CEL does no arithmetic between integers and doubles, and a record's numbers are all integers. */
function toCel(value: unknown): CelInput {
  if (typeof value === "number") return BigInt(value);
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value as CelInput;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return new Map(members.map(([key, member]) => [key, toCel(member)]));
}

function answerIn(result: unknown): FilterResult["keeps"] {
  if (typeof result === "boolean") return result;
  if (!(result instanceof Error)) return new Error("it gives no true or false");
  return result.message.length > MAX_ERROR_LENGTH
    ? new Error(`${result.message.slice(0, MAX_ERROR_LENGTH)}…`)
    : result;
}

/** The members of the CEL parser's errors, whose class the library does not export. */
interface SyntaxFault {
  rawMessage?: string;
  location?: { start: { line: number; column: number } };
}

function describeFault(error: unknown): string {
  const { rawMessage, location } = (error ?? {}) as SyntaxFault;
  return location && rawMessage
    ? `at ${location.start.line}:${location.start.column}: ${rawMessage}`
    : messageOf(error);
}

export function compileFilter(source: string, dataFields: Record<string, { format?: string }>): Filter {
  try {
    const parsed = parseFilter(source);
    const fields = Object.entries(dataFields).map(([name, { format }]) => ({
      path: `data.${name}`,
      format,
    }));
    const peers = fields.filter(({ format }) => format === "peer").map(({ path }) => path);
    const paths = [...fields.map(({ path }) => path), ...COMMON_PATHS];
    checkNames(parsed.expr, { paths, peers });
    checkCost(parsed, paths);
    const evaluate = meteredPlan(parsed.expr);
    const judge: Filter["judge"] = ({
      type,
      time,
      gadget,
      k8s = {},
      runtime = {},
      host = {},
      proc,
      data,
    }) => {
      const { result, steps, wasStopped } = evaluate({
        type,
        time,
        gadget,
        k8s: toCel(k8s),
        runtime: toCel(runtime),
        host: toCel(host),
        proc: toCel(proc),
        data: toCel(data),
      });
      return { keeps: answerIn(result), steps, wasStopped };
    };
    return { judge, keeps: (event) => judge(event).keeps, condition: conditionOf(parsed.expr) };
  } catch (error) {
    throw new TraceError("invalid", `filter: ${describeFault(error)}`);
  }
}
