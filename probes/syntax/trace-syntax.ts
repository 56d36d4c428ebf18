// PROBE[(signature)] [(predicate)] ["format"[, arguments]]
import { SourceError } from "../source-error.ts";
import type { Parsed, Value } from "../specifier.ts";
import { type Expression, parseExpression } from "./expression-syntax.ts";
import { isFetchSyntax, parseFetch } from "./fetch-syntax.ts";
import { type FormatPiece, parseFormat } from "./format-syntax.ts";
import { headPattern, parsePoint } from "./point-syntax.ts";
import { Scanner } from "./scanner.ts";
import { parseParameters, seesType } from "./type-syntax.ts";

const HEAD = headPattern('"');

function parseArguments(scanner: Scanner, format: FormatPiece[]): Value[] {
  const conversions = format.filter((piece) => typeof piece === "object");
  const next = (index: number): Expression => {
    scanner.expect(",", `and a value for conversion ${index + 1} of ${conversions.length}`);
    return parseExpression(scanner);
  };
  const values = conversions.map(({ letter, precision }, index): Value => {
    const length = precision === "*" ? next(index) : undefined;
    return { expression: next(index), text: "", as: letter === "s" ? "text" : "integer", length };
  });
  const extra = scanner.accept(",");
  if (extra)
    throw new SourceError(
      scanner.peek().at,
      "the format has no conversion left for this value; add one, such as %d",
    );
  return values;
}

/** A signature and a predicate are both in parentheses, but only a signature starts with a type. */
function seesSignature(scanner: Scanner): boolean {
  const start = scanner.at;
  const found =
    scanner.accept("(") !== undefined &&
    (seesType(scanner) || scanner.match(/\s*(?:\)|\w+\s+\w)/y) !== undefined);
  // `FILE *file` and `a * b` look alike, so there a space before the parenthesis decides, as in bcc.
  const touching = /^\(\s*\w+[\s*]*\*\s*\w+\s*[,)]/.test(scanner.source.slice(start));
  scanner.at = start;
  return found || touching;
}

export function parseTrace(source: string): Parsed {
  if (isFetchSyntax(source)) return parseFetch(source);
  const scanner = new Scanner(source);
  scanner.match(/\s*/y);
  const pointAt = scanner.at;
  const label = scanner.match(HEAD)?.[0] ?? "";
  const point = parsePoint(label, pointAt);
  const parameters = seesSignature(scanner) ? parseParameters(scanner) : [];
  const filter = scanner.sees("(") ? parseExpression(scanner) : undefined;
  const format = scanner.peek().kind === "string" ? parseFormat(scanner.next()) : undefined;
  const values = format ? parseArguments(scanner, format) : [];
  if (!scanner.sees(""))
    scanner.fail(format ? "an operator or the end" : 'a (predicate), a "format" or the end');
  return {
    label,
    point,
    pointAt,
    parameters,
    filter,
    values,
    action: { kind: "print", format: format ?? [] },
  };
}
