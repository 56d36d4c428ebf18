// Runs a filter under the meter. The library has no limits of its own, so each function is wrapped to charge
// its rule first, and the tree gains calls that charge for what is no function: loops and keys.
import {
  type CelFunc,
  type CelInput,
  type CelList,
  type CelResult,
  CelScalar,
  type CelValue,
  celEnv,
  celFunc,
  celList,
  celMethod,
  isCelError,
  isCelList,
  isCelMap,
  listType,
  parse,
  plan,
} from "@bufbuild/cel";
import { strings } from "@bufbuild/cel/ext";
import type { Expression } from "../filter-condition.ts";
import { operands } from "../filter-syntax.ts";
import { StepMeter } from "./meter.ts";
import { Patterns } from "./patterns.ts";
import { READING, RULES, type Rule, TIME_METHODS } from "./rules.ts";
import { SCALAR, type Size, text } from "./sizes.ts";
import { append, replace, TimeZones, withFixedPoints } from "./stand-ins.ts";
import { appendedBy, computedKeys, LOOP_END_STEPS, ownSteps } from "./tree.ts";

export interface Evaluation {
  result: unknown;
  steps: number;
  wasStopped: boolean;
}

type Implementation = (values: CelValue[]) => CelResult | undefined;

/** The evaluation that is under way. All filters share the functions, which are slow to set up. */
let current = { meter: new StepMeter(), patterns: new Patterns(), zones: new TimeZones() };

/** Charges as it counts, since a list can hold the same long list many times over. */
function measure(value: CelValue | undefined, isDeep = false): Size {
  if (typeof value === "string" || value instanceof Uint8Array) return text(value.length, value.length);
  if (!isDeep || !(isCelList(value) || isCelMap(value))) return SCALAR;
  const size = { ...SCALAR };
  for (const members of isCelMap(value) ? [value.keys(), value.values()] : [value]) {
    current.meter.charge(value.size);
    for (const member of members) {
      const { length, items, characters } = measure(member, true);
      size.items += 1 + items;
      size.characters += length + characters;
    }
  }
  return size;
}

function charge({ steps, isDeep }: Rule, [a, b, c]: CelValue[]): void {
  if (!steps) return;
  const { meter } = current;
  const before = meter.steps;
  const price = steps(measure(a, isDeep), measure(b, isDeep), measure(c, isDeep));
  // A rule's price includes the counting.
  meter.charge(price - (meter.steps - before));
}

/** The types have been checked by the time that an implementation runs. */
function implementationOf(func: CelFunc): Implementation {
  const { name, target } = func;
  const own: Implementation = (values) =>
    target ? func.call(0, values[0], values.slice(1)) : func.call(0, undefined, values);
  if (name === "_+_" && func.result.kind === "list")
    return (lists) => celList(lists.flatMap((list) => Array.from(list as CelList)));
  if (name === "format") return ([format, list]) => own(withFixedPoints(format as string, list as CelList));
  if (!TIME_METHODS.includes(name) || func.arguments.length === 0) return own;
  return ([time = null, zone]) => {
    const timeMs = 1000 * Number((time as unknown as { message: { seconds: bigint } }).message.seconds);
    return own([time, current.zones.offsetOf(zone as string, timeMs, current.meter)]);
  };
}

function metered(func: CelFunc): CelFunc[] {
  const { name, target, arguments: types, result } = func;
  const rule = RULES.get(name);
  if (!rule?.steps) return [];
  const implementation = implementationOf(func);
  const run = (values: CelValue[]): CelInput => {
    if (name === "replace") return replace(current.meter, values as [string, string, string]);
    charge(rule, values);
    const value = implementation(values);
    if (value === undefined || isCelError(value)) throw value ?? new Error(`${name} does not apply`);
    return value;
  };
  function runMethod(this: CelValue, ...values: CelValue[]): CelInput {
    return run([this, ...values]);
  }
  return [
    target
      ? celMethod(name, target, types, result, runMethod)
      : celFunc(name, types, result, (...values: CelValue[]) => run(values)),
  ];
}

const { BOOL, DOUBLE, DYN, STRING } = CelScalar;
const LIST = listType(DYN);

const environment = celEnv({
  funcs: [
    ...strings,
    ...Array.from(celEnv({ funcs: strings }).funcs).flatMap(metered),
    celMethod("matches", STRING, [STRING], BOOL, function (pattern) {
      return current.patterns.test(this, pattern, current.meter);
    }),
    // No filter can spell these names.
    celFunc("@append", [LIST, LIST], LIST, append),
    celFunc("@read", [DYN], DYN, (value) => {
      charge(READING, [value]);
      return value;
    }),
    celFunc("@turn", [BOOL, DOUBLE], BOOL, (goesOn, steps) => {
      if (goesOn) current.meter.charge(steps);
      return goesOn;
    }),
  ],
});

/** What the nodes cost whatever their values, if all of them run and no loop turns. */
function fixedSteps(expression: Expression): number {
  const isLoop = expression.exprKind.case === "comprehensionExpr";
  const parts = operands(expression).slice(0, isLoop ? 1 : undefined);
  return parts.reduce(
    (sum, part) => sum + fixedSteps(part),
    ownSteps(expression) + (isLoop ? LOOP_END_STEPS : 0),
  );
}

/** Makes the node a call, of which it is the first argument. */
function passThrough(expression: Expression, name: string, more = ""): void {
  const call = parse(`f(${more})`).expr?.exprKind;
  if (call?.case !== "callExpr") throw new Error(`${name} cannot be called`);
  call.value.function = name;
  call.value.args.unshift({ ...expression });
  expression.exprKind = call;
}

function addCharges(expression: Expression): void {
  const { exprKind } = expression;
  const parts = operands(expression);
  const keys = computedKeys(expression);
  const [range, condition, step] = exprKind.case === "comprehensionExpr" ? parts : [];
  const turnSteps = condition && step ? fixedSteps(condition) + fixedSteps(step) : 0;
  if (exprKind.case === "callExpr" && appendedBy(expression)) exprKind.value.function = "@append";
  for (const part of parts) addCharges(part);
  for (const value of range ? [range] : keys) passThrough(value, "@read");
  if (condition) passThrough(condition, "@turn", turnSteps.toFixed(3));
}

export function meteredPlan(expression: Expression): (variables: Record<string, CelInput>) => Evaluation {
  const startSteps = fixedSteps(expression);
  const charging = structuredClone(expression);
  addCharges(charging);
  const evaluate = plan(environment, charging);
  const [patterns, zones] = [new Patterns(), new TimeZones()];
  return (variables) => {
    const meter = new StepMeter();
    current = { meter, patterns, zones };
    meter.charge(startSteps);
    // The library's errors are values, and to record their stacks would cost more than all else.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    const result = evaluate(variables);
    Error.stackTraceLimit = stackTraceLimit;
    patterns.trim();
    return { result: meter.stopped ?? result, steps: meter.steps, wasStopped: meter.stopped !== undefined };
  };
}
