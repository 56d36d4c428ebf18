import { SourceError } from "../source-error.ts";
import { INT, type IntegerType, LONG, UNSIGNED, UNSIGNED_LONG } from "../types/c-type.ts";
import { type Scanner, type Token, unquote } from "./scanner.ts";
import { parseType, seesType, type TypeName } from "./type-syntax.ts";

export type Expression = { at: number } & (
  | { kind: "number"; value: bigint; type: IntegerType }
  | { kind: "string"; bytes: Buffer }
  | { kind: "name"; name: string }
  | { kind: "register"; name: string }
  | { kind: "unary"; operator: string; operand: Expression }
  | { kind: "binary"; operator: string; left: Expression; right: Expression }
  | { kind: "conditional"; condition: Expression; whenTrue: Expression; whenFalse: Expression }
  | { kind: "cast"; type: TypeName; operand: Expression }
  | { kind: "sizeof"; type: TypeName }
  /** `a[i]` arrives as `*(a + i)`. */
  | { kind: "member"; object: Expression; name: string; arrow: boolean }
  | { kind: "call"; name: string; operands: Expression[] }
);

/** From the loosest to the tightest. */
const PRECEDENCE = ["||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %"].map((level) =>
  level.split(" "),
);

export function numberLiteral({ text, at }: Pick<Token, "text" | "at">): Expression {
  const [, digits, suffix = ""] =
    /^(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)(u?l{0,2}|l{1,2}u)$/.exec(text.toLowerCase()) ?? [];
  if (!digits)
    throw new SourceError(
      at,
      `${text.slice(0, 30)} is not a whole number; there is no floating point in the kernel`,
    );
  const value = BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
  const allowed = (type: IntegerType): boolean => {
    if (suffix.includes("l") && type.bytes < 8) return false;
    // A decimal without a suffix is never a 32-bit unsigned.
    return suffix.includes("u") ? !type.signed : type !== UNSIGNED || digits.startsWith("0");
  };
  const type = [INT, UNSIGNED, LONG, UNSIGNED_LONG].find(
    (it) => allowed(it) && value < 2n ** BigInt(8 * it.bytes - Number(it.signed)),
  );
  if (!type) throw new SourceError(at, "this number does not fit in 64 bits");
  return { kind: "number", value, type, at };
}

function parsePrimary(scanner: Scanner): Expression {
  if (scanner.peek().kind === "end" || (scanner.peek().kind === "symbol" && !scanner.sees("(")))
    scanner.fail("a value");
  const token = scanner.next();
  const { kind, text, at } = token;
  if (kind === "number") return numberLiteral(token);
  if (kind === "string") return { kind: "string", bytes: unquote(token), at };
  if (kind === "character") {
    const bytes = unquote(token);
    if (bytes.length !== 1)
      throw new SourceError(at, "single quotes hold one character; put text in double quotes");
    return { kind: "number", value: BigInt(bytes.readInt8()), type: INT, at };
  }
  if (kind === "name" && !scanner.accept("(")) return { kind: "name", name: text, at };
  let inner: Expression;
  if (kind === "symbol") inner = parseExpression(scanner);
  else if (text === "sizeof") inner = { kind: "sizeof", type: parseType(scanner), at };
  else
    inner = {
      kind: "call",
      name: text,
      operands: scanner.sees(")") ? [] : scanner.list(() => parseExpression(scanner)),
      at,
    };
  scanner.expect(")", `to close what opened at column ${at + 1}`);
  return inner;
}

function parsePostfix(scanner: Scanner): Expression {
  let expression = parsePrimary(scanner);
  for (let token: Token | undefined; (token = scanner.accept("->", ".", "[", "@")); ) {
    if (token.text === "[") {
      const sum: Expression = {
        kind: "binary",
        operator: "+",
        left: expression,
        right: parseExpression(scanner),
        at: token.at,
      };
      scanner.expect("]", "after the index");
      expression = { kind: "unary", operator: "*", operand: sum, at: token.at };
    } else if (token.text === "@") {
      // bcc needs "@user" on user pointers. We accept and ignore it, since the address tells user memory from
      // the kernel's.
      scanner.expect("user", 'after "@"');
    } else {
      const { text, at } = scanner.expectName("a member's name");
      expression = { kind: "member", object: expression, name: text, arrow: token.text === "->", at };
    }
  }
  return expression;
}

function parseUnary(scanner: Scanner): Expression {
  const operand = (): Expression => scanner.nested(() => parseUnary(scanner));
  const operator = scanner.accept("-", "+", "!", "~", "*", "&");
  if (operator) return { kind: "unary", operator: operator.text, operand: operand(), at: operator.at };
  const start = scanner.at;
  const parenthesis = scanner.accept("(");
  if (parenthesis && seesType(scanner)) {
    const type = parseType(scanner);
    scanner.expect(")", "after the type");
    return { kind: "cast", type, operand: operand(), at: parenthesis.at };
  }
  scanner.at = start;
  return parsePostfix(scanner);
}

function parseBinary(scanner: Scanner, loosestLevel: number): Expression {
  let left = parseUnary(scanner);
  for (;;) {
    const { text: operator, at } = scanner.peek();
    const level = PRECEDENCE.findIndex((operators) => operators.includes(operator));
    if (level < loosestLevel) return left;
    scanner.next();
    left = {
      kind: "binary",
      operator,
      left,
      right: scanner.nested(() => parseBinary(scanner, level + 1)),
      at,
    };
  }
}

export function parseExpression(scanner: Scanner): Expression {
  return scanner.nested(() => {
    const condition = parseBinary(scanner, 0);
    const question = scanner.accept("?");
    if (!question) return condition;
    const whenTrue = parseExpression(scanner);
    scanner.expect(":", 'to go with "?"');
    return { kind: "conditional", condition, whenTrue, whenFalse: parseExpression(scanner), at: question.at };
  });
}
