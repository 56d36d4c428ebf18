// The kernel's probe events (Documentation/trace/kprobetrace.rst and uprobetracer.rst):
//   p[:EVENT] SYMBOL|PATH:SYMBOL [NAME=]FETCH[:TYPE] …
import { unknownName } from "../../base/suggest.ts";
import { SourceError } from "../source-error.ts";
import type { Parsed, Value } from "../specifier.ts";
import { type IntegerType, integer, isWordSize, LONG } from "../types/c-type.ts";
import { type Expression, numberLiteral } from "./expression-syntax.ts";
import { type Conversion, conversion, type FormatPiece } from "./format-syntax.ts";
import { functionPoint } from "./point-syntax.ts";
import { Scanner } from "./scanner.ts";

const HEAD = /^\s*(p|r\d*)(?::(?:\w+\/)?(\w+))?\s+(?=[\w/])/;
const TYPE_NAMES = [
  ..."u8 u16 u32 u64 s8 s16 s32 s64 x8 x16 x32 x64".split(" "),
  "char",
  "string",
  "ustring",
  "symbol",
];

/** A fetch is either a value, or memory whose size its type decides. */
interface Fetch {
  expression: Expression;
  inMemory: boolean;
}

export function isFetchSyntax(source: string): boolean {
  return HEAD.test(source);
}

function constant(value: number, at: number): Expression {
  return { kind: "number", value: BigInt(value), type: LONG, at };
}

function cast(operand: Expression, base: IntegerType, pointers = 0): Expression {
  return { kind: "cast", operand, type: { base, pointers, text: "", at: operand.at }, at: operand.at };
}

function binary(left: Expression, operator: string, right: Expression): Expression {
  return { kind: "binary", operator, left, right, at: left.at };
}

function valueAs({ expression, inMemory }: Fetch, type: IntegerType): Expression {
  return inMemory
    ? { kind: "unary", operator: "*", operand: cast(expression, type, 1), at: expression.at }
    : cast(expression, type);
}

function parseVariable(name: string, at: number): Fetch {
  const stack: Expression = { kind: "register", name: "sp", at };
  const [, slot] = /^stack(\d{1,4})$/.exec(name) ?? [];
  if (slot !== undefined)
    return { expression: binary(stack, "+", constant(8 * Number(slot), at)), inMemory: true };
  if (name === "stack") return { expression: stack, inMemory: false };
  if (/^arg\d+$/.test(name)) return { expression: { kind: "name", name, at }, inMemory: false };
  if (name === "retval" || name === "comm")
    return { expression: { kind: "name", name: `$${name}`, at }, inMemory: false };
  throw new SourceError(
    at,
    unknownName("variable", `$${name}`, ["$arg1", "$retval", "$stack", "$stack0", "$comm"]),
  );
}

function parseFetched(scanner: Scanner): Fetch {
  const { at } = scanner;
  const [, sigil, word = ""] = scanner.match(/([%$\\@])(\w+)/y) ?? [];
  if (sigil === "%") return { expression: { kind: "register", name: word, at }, inMemory: false };
  if (sigil === "$") return parseVariable(word, at);
  if (sigil === "@" && !/^\d/.test(word))
    throw new SourceError(at, "fetching by a symbol's name is not supported; give its address");
  if (sigil) return { expression: numberLiteral({ text: word, at }), inMemory: sigil === "@" };

  const [, sign = "+", offset] = scanner.match(/([+-])u?(\w+)\(/y) ?? [];
  if (offset === undefined)
    return scanner.fail("%REGISTER, $argN, $stackN, $retval, $comm, @ADDRESS, \\NUMBER or +OFFSET(…)");
  const base = valueAs(
    scanner.nested(() => parseFetched(scanner)),
    LONG,
  );
  scanner.expect(")", "after the address");
  return { expression: binary(base, sign, numberLiteral({ text: offset, at })), inMemory: true };
}

function typed(
  fetch: Fetch,
  typeName: string,
  at: number,
  symbolLetter: "K" | "U",
): [Omit<Value, "text">, Conversion] {
  const asInteger = (expression: Expression, shown: Conversion): [Omit<Value, "text">, Conversion] => [
    { expression, as: "integer" },
    shown,
  ];
  if (typeName === "string" || typeName === "ustring") {
    const { expression } = fetch;
    return [
      { expression: expression.kind === "number" ? cast(expression, LONG) : expression, as: "text" },
      conversion("s"),
    ];
  }
  if (typeName === "char") return asInteger(valueAs(fetch, integer(1, false)), conversion("c"));
  if (typeName === "symbol") return asInteger(valueAs(fetch, LONG), conversion(symbolLetter));

  const [, style, width, shift, size] = /^(?:([usx])|b(\d+)@(\d+)\/)(\d+)$/.exec(typeName) ?? [];
  const bytes = Number(size) / 8;
  if (!isWordSize(bytes))
    throw new SourceError(at, unknownName("type", typeName, [...TYPE_NAMES, "bWIDTH@OFFSET/SIZE"]));
  const value = valueAs(fetch, integer(bytes, style === "s"));
  if (style) return asInteger(value, conversion(({ x: "p", s: "d" } as const)[style as "x" | "s"] ?? "u"));
  const above = 64 - Number(width) - Number(shift);
  if (Number(width) === 0 || above < 64 - 8 * bytes)
    throw new SourceError(at, `these bits do not lie within ${size}`);
  const topAligned = binary(cast(value, integer(8, false)), "<<", constant(above, at));
  return asInteger(binary(topAligned, ">>", constant(64 - Number(width), at)), conversion("u"));
}

function parseArguments(
  scanner: Scanner,
  symbolLetter: "K" | "U",
): { values: Value[]; format: FormatPiece[] } {
  const values: Value[] = [];
  const format: FormatPiece[] = [];
  while (!scanner.match(/\s*$/y)) {
    if (!scanner.match(/\s+/y)) scanner.fail("a space before the next argument");
    const name = scanner.match(/(\w+)=/y)?.[1] ?? `arg${values.length + 1}`;
    const fetch = parseFetched(scanner);
    const typeAt = scanner.at + 1;
    const isComm = fetch.expression.kind === "name" && fetch.expression.name === "$comm";
    const [value, shown] = typed(
      fetch,
      scanner.match(/:(\S*)/y)?.[1] ?? (isComm ? "string" : "x64"),
      typeAt,
      symbolLetter,
    );
    const quote = { s: '"', c: "'" }[shown.letter as string] ?? "";
    format.push(`${values.length > 0 ? " " : ""}${name}=${quote}`, shown, quote);
    values.push({ ...value, text: name });
  }
  return { values, format };
}

export function parseFetch(source: string): Parsed {
  const scanner = new Scanner(source);
  const [head = "", kind = "", event] = HEAD.exec(source) ?? [];
  const pointAt = head.length;
  scanner.at = pointAt;
  const [, place = "", symbol = "", returnSuffix] =
    scanner.match(/(?:([^\s:]+):)?([^\s%]*)(%return)?/y) ?? [];
  // Without a slash, what comes before the colon is a kernel module.
  const library = place.includes("/") ? place : "";
  const point = functionPoint(
    library,
    symbol,
    pointAt + (place ? place.length + 1 : 0),
    kind !== "p" || returnSuffix !== undefined,
  );

  const { values, format } = parseArguments(scanner, library ? "U" : "K");
  return {
    label: event ?? symbol,
    point,
    pointAt,
    parameters: [],
    filter: undefined,
    values,
    action: { kind: "print", format },
  };
}
