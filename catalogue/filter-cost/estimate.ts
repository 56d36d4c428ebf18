// Refuses a filter before it runs, by the most that it can cost for fields of given sizes.
import { unparse } from "@bufbuild/cel";
import { dottedPath, type Expression } from "../filter-condition.ts";
import { operands, type ParsedFilter } from "../filter-syntax.ts";
import {
  compilingSteps,
  matchingSteps,
  mostInstructions,
  Patterns,
  plainInstructions,
  stepsToCompile,
} from "./patterns.ts";
import { READING, RULES, scanning } from "./rules.ts";
import { eitherOf, largestField, listOf, memberOf, SCALAR, type Size, smallField, text } from "./sizes.ts";
import { appendedBy, computedKeys, LOOP_END_STEPS, literalText, ownSteps } from "./tree.ts";

/**
 * The second limit is far above the meter's, because a worst case is far above a real one: every argument
 * empty, a new state for every character. It refuses what multiplies large values, and no ordinary filter.
 */
const LIMITS = [
  { sizeOf: smallField, steps: 200_000, event: "even a small event" },
  { sizeOf: largestField, steps: 1_000_000_000, event: "the largest event" },
];

const QUOTED_LENGTH = 60;

interface Cost {
  steps: number;
  size: Size;
}

type Locals = ReadonlyMap<string, Size>;
type Loop = Extract<Expression["exprKind"], { case: "comprehensionExpr" }>["value"];

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

function literalPattern(expression: Expression): string | undefined {
  const { exprKind } = expression;
  const isMatch = exprKind.case === "callExpr" && exprKind.value.function === "matches";
  return isMatch ? literalText(operands(expression)[1]) : undefined;
}

/** Also reads `data["path"]` as `data.path`. */
function fieldPath(expression: Expression): string | undefined {
  const { exprKind } = expression;
  if (exprKind.case !== "callExpr" || exprKind.value.function !== "_[_]") return dottedPath(expression);
  const [container, key] = exprKind.value.args;
  const [parent, name] = [container && dottedPath(container), literalText(key)];
  return parent && name && !name.includes(".") ? `${parent}.${name}` : undefined;
}

class Estimator {
  /** The innermost part that is over the limit. */
  culprit: Expression | undefined;
  /** Each is compiled at most once for an event, however often it is used. */
  readonly patterns = new Map<string, number>();
  readonly #fields: ReadonlyMap<string, Size>;
  readonly #limit: number;

  constructor(fields: ReadonlyMap<string, Size>, limit: number) {
    this.#fields = fields;
    this.#limit = limit;
  }

  total(expression: Expression): number {
    return this.#costOf(expression, new Map()).steps + sum([...this.patterns.values()]);
  }

  #costOf(expression: Expression, locals: Locals): Cost {
    const { exprKind } = expression;
    const { steps, size } =
      exprKind.case === "comprehensionExpr" ? this.#loop(exprKind.value) : this.#node(expression, locals);
    const pattern = literalPattern(expression);
    const once = pattern === undefined ? 0 : (this.patterns.get(pattern) ?? 0);
    // This also catches NaN, which sizes beyond any double can give.
    if (!(steps + once <= this.#limit)) this.culprit ??= expression;
    return { steps: steps + ownSteps(expression), size };
  }

  #node(expression: Expression, locals: Locals): Cost {
    const keys = computedKeys(expression);
    const parts = operands(expression).map((operand) => {
      const { steps, size } = this.#costOf(operand, locals);
      return { steps: steps + (keys.includes(operand) ? READING.steps(size) : 0), size };
    });
    const sizes = parts.map(({ size }) => size);
    return {
      steps: sum(parts.map(({ steps }) => steps)) + this.#callSteps(expression, sizes),
      size: this.#field(expression, locals) ?? this.#sizeOf(expression, sizes),
    };
  }

  #field(expression: Expression, locals: Locals): Size | undefined {
    const path = fieldPath(expression);
    if (path === undefined) return undefined;
    if (locals.has(path.split(".", 1)[0] ?? "")) return locals.get(path);
    const members = [...this.#fields].filter(([name]) => name.startsWith(`${path}.`));
    return (
      this.#fields.get(path) ?? listOf(members.flatMap(([name, size]) => [text(name.length), size, text(0)]))
    );
  }

  #sizeOf(expression: Expression, sizes: Size[]): Size {
    const { exprKind } = expression;
    const [a = SCALAR, b = SCALAR, c = SCALAR] = sizes;
    switch (exprKind.case) {
      case "constExpr": {
        const { value } = exprKind.value.constantKind;
        return typeof value === "string" || value instanceof Uint8Array
          ? text(value.length, value.length)
          : SCALAR;
      }
      case "selectExpr":
        return memberOf(a);
      case "callExpr":
        return RULES.get(exprKind.value.function)?.size?.(a, b, c) ?? SCALAR;
      default:
        return listOf(sizes);
    }
  }

  #callSteps(expression: Expression, [a = SCALAR, b = SCALAR, c = SCALAR]: Size[]): number {
    const { exprKind } = expression;
    if (exprKind.case !== "callExpr" || appendedBy(expression)) return 0;
    if (exprKind.value.function !== "matches")
      return RULES.get(exprKind.value.function)?.steps?.(a, b, c) ?? 0;
    const pattern = literalPattern(expression);
    if (pattern !== undefined) {
      this.patterns.set(pattern, this.patterns.get(pattern) ?? stepsToCompile(pattern));
      return scanning(b.length) + matchingSteps(a.length, mostInstructions(pattern));
    }
    // A computed pattern is taken to be plain. If it is not, only the meter holds it.
    const instructions = plainInstructions(b.length);
    return scanning(b.length) + compilingSteps(instructions) + matchingSteps(a.length, instructions);
  }

  /**
   * The items share the range's weight, in an unknown way. Each costs what an empty one does, and its weight adds
   * at most the highest rate of any weight. As costs only grow, that rate can be bounded from each power of two.
   */
  #loop({ iterRange, iterVar, accuVar, loopCondition, loopStep }: Loop): Cost {
    if (!iterRange || !loopCondition || !loopStep) throw new Error("a loop is incomplete");
    const range = this.#costOf(iterRange, new Map());
    const turnFor = (weight: number): Cost => {
      const locals = new Map([
        [iterVar, memberOf(range.size, weight)],
        [accuVar, SCALAR],
      ]);
      const { steps, size } = this.#costOf(loopStep, locals);
      return { steps: steps + this.#costOf(loopCondition, locals).steps, size };
    };
    const { items, characters, isNested } = range.size;
    const weight = this.culprit ? 0 : characters + (isNested ? items : 0);
    const powers = Array.from({ length: Math.ceil(Math.log2(2 * weight + 1)) }, (_, power) => 2 ** power);
    const empty = turnFor(0);
    const turns = powers.map((most) => ({ least: Math.floor(most / 2) + 1, cost: turnFor(most) }));
    const overAll = (measure: (cost: Cost) => number): number => {
      const rates = turns.map(({ least, cost }) => (measure(cost) - measure(empty)) / least);
      const shared = items * measure(empty) + weight * Math.max(0, ...rates);
      return Math.min(shared, items * measure(turns.at(-1)?.cost ?? empty));
    };
    return {
      steps: range.steps + READING.steps(range.size) + overAll(({ steps }) => steps) + LOOP_END_STEPS,
      size: {
        ...turns.map(({ cost }) => cost.size).reduce(eitherOf, empty.size),
        items: overAll(({ size }) => size.items),
        characters: overAll(({ size }) => size.characters),
      },
    };
  }
}

/** The most steps that the filter can take for an event whose fields are no larger than these. */
export function mostSteps(expression: Expression, fields: ReadonlyMap<string, Size>): number {
  return new Estimator(fields, Number.POSITIVE_INFINITY).total(expression);
}

function fixFor({ exprKind }: Expression): string {
  if (exprKind.case === "comprehensionExpr")
    return "do less for each item: keep other long fields and lists out of the loop";
  return exprKind.case === "callExpr" && exprKind.value.function === "matches"
    ? "use a shorter pattern with lower counts in {}, on the field itself"
    : "build less text, or test the field itself with contains, startsWith or matches";
}

function quoted(parsed: ParsedFilter, part: Expression): string {
  const source = unparse({ ...parsed, expr: part });
  return source.length > 2 * QUOTED_LENGTH
    ? `${source.slice(0, QUOTED_LENGTH)} … ${source.slice(-QUOTED_LENGTH)}`
    : source;
}

export function checkCost(parsed: ParsedFilter, paths: string[]): void {
  for (const { sizeOf, steps, event } of LIMITS) {
    const estimator = new Estimator(new Map(paths.map((path) => [path, sizeOf(path)])), steps);
    if (estimator.total(parsed.expr) > steps || estimator.culprit) {
      const part = estimator.culprit ?? parsed.expr;
      const fix = estimator.culprit ? fixFor(part) : "use fewer patterns, or shorter ones";
      throw new Error(
        `\`${quoted(parsed, part)}\` is too costly: it could take more than ${steps.toLocaleString("en")} steps for ${event}; ${fix}`,
      );
    }
    const patterns = new Patterns();
    for (const pattern of estimator.patterns.keys()) {
      const excess = patterns.noteClasses(pattern);
      if (excess) throw new Error(excess);
    }
  }
}
