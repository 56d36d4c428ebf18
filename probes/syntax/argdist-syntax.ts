// {p,r,t,u}:{library,category}:function(signature)[:types:exprs[:filter]][#label]
import { SourceError } from "../source-error.ts";
import { isReturn, type Parsed, type Value } from "../specifier.ts";
import { parseExpression } from "./expression-syntax.ts";
import { headPattern, parsePoint } from "./point-syntax.ts";
import { Scanner } from "./scanner.ts";
import { parseParameters, parseType, type TypeName } from "./type-syntax.ts";

/** bcc's older examples start the label with a semicolon. */
const LABEL_MARKS = ["#", ";"];
const HEAD = headPattern(LABEL_MARKS.join(""));

function isText({ base, pointers }: TypeName): boolean {
  return pointers === 1 && typeof base === "object" && base.bytes === 1;
}

function parseValues(scanner: Scanner): Value[] {
  if (scanner.match(/\s*:\s*(?=:)/y)) return [];
  const types = scanner.list(() => parseType(scanner));
  const colon = scanner.expect(":", "between the types and the expressions");
  const written = scanner.list(() => {
    const { at } = scanner.peek();
    return { expression: parseExpression(scanner), text: scanner.source.slice(at, scanner.at) };
  });
  if (written.length !== types.length) {
    throw new SourceError(
      colon.at + 1,
      `there are ${types.length} types and ${written.length} expressions; give one type for each`,
    );
  }
  return written.map((value, index) => {
    const type = types[index];
    return type && isText(type) ? { ...value, as: "text" } : { ...value, as: "integer", type };
  });
}

export function parseArgdist(source: string, histogram: boolean): Parsed {
  const scanner = new Scanner(source);
  scanner.match(/\s*/y);
  const pointAt = scanner.at;
  const point = parsePoint(scanner.match(HEAD)?.[0] ?? "", pointAt);
  const parameters = scanner.sees("(") ? parseParameters(scanner) : [];
  const values = scanner.accept(":") ? parseValues(scanner) : [];
  const filter =
    scanner.accept(":") && !scanner.sees("", ...LABEL_MARKS) ? parseExpression(scanner) : undefined;
  if (!scanner.sees("", ...LABEL_MARKS)) scanner.fail('an operator, ":", "#label" or the end');
  const end = scanner.peek().at;
  const label = source.slice(end + 1).trim() || source.slice(pointAt, end).trim();

  if (values.length === 0 && isReturn(point)) {
    values.push({
      expression: { kind: "name", name: "$retval", at: pointAt },
      text: "$retval",
      as: "integer",
    });
  }
  const [first, second] = values;
  if (histogram && (!first || second || first.as === "text")) {
    const at = (second ?? first)?.expression.at ?? end;
    throw new SourceError(
      at,
      "a histogram takes exactly one integer, as in :u64:size; use -C to count strings, tuples or calls",
    );
  }
  return {
    label,
    point,
    pointAt,
    parameters,
    filter,
    values,
    action: { kind: histogram ? "histogram" : "counts" },
  };
}
