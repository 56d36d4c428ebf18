// Checks an expression's types and turns it into code.
import { unknownName } from "../../base/suggest.ts";
import { type Code, compare, constant, narrow, offsetBy, type Text } from "../code.ts";
import { MAX_COMPARED_TEXT } from "../limits.ts";
import { SourceError } from "../source-error.ts";
import type { Expression } from "../syntax/expression-syntax.ts";
import type { TypeName } from "../syntax/type-syntax.ts";
import { type CType, INT, integer, pointerTo, sizeOf, UNSIGNED_LONG } from "../types/c-type.ts";
import { applyBinary, applyUnary, commonType, convert, loadBits, type Scalar } from "./operators.ts";

/** Something in memory that has not been read yet. */
interface Stored {
  type: CType;
  address: Code;
  bits?: { first: number; count: number };
}

/**
 * What an expression stands for. The task's name is a case of its own: it lies in kernel memory, so
 * expressions must not get an address for it that they could offset.
 */
export type Referent = Scalar | Stored | "comm";

export interface Names {
  name(name: string, at: number): Referent;
  register(name: string, at: number): Scalar;
  /** For `args->field` and `ctx->register`, which are not pointers. */
  builtInMember(object: string, member: string, at: number): Referent | undefined;
  /** Has the function's entry evaluate something, and gives it back at the return. */
  atEntry(at: number, evaluate: (entry: Names) => Scalar): Scalar;
  type(name: TypeName): CType;
}

type Of<Kind> = Extract<Expression, { kind: Kind }>;

const BYTE_SWAPS: Record<string, 2 | 4 | 8> = { ntohs: 2, htons: 2, ntohl: 4, htonl: 4, be64toh: 8 };
const FUNCTIONS = ["$entry", "STRCMP", "STARTSWITH", ...Object.keys(BYTE_SWAPS)];

export function toScalar(meaning: Referent, at: number): Scalar {
  if (meaning === "comm")
    throw new SourceError(at, "the task's name is text; use it with %s, char *, == or STRCMP");
  if ("code" in meaning) return meaning;
  const { type, address, bits } = meaning;
  switch (type.kind) {
    case "array":
      return { type: { kind: "pointer", target: () => type.element }, code: address };
    case "pointer":
      return { type, code: { op: "load", address, size: 8 } };
    case "integer":
      if (bits) return { type, code: loadBits(address, bits.first, bits.count, type.signed) };
      return { type, code: narrow({ op: "load", address, size: type.bytes }, type.bytes, type.signed) };
    case "void":
      throw new SourceError(at, "a void pointer cannot be followed; cast it first, as in *(int *)p");
    case "struct":
      throw new SourceError(
        at,
        `${type.name} is not a number; choose a member, such as ${[...type.layout().members.keys()][0]}`,
      );
  }
}

export function lowerScalar(expression: Expression, names: Names): Scalar {
  return toScalar(lower(expression, names), expression.at);
}

export function scalarType(name: TypeName, names: Names): Scalar["type"] {
  const type = names.type(name);
  if (type.kind === "integer" || type.kind === "pointer") return type;
  throw new SourceError(name.at, `${name.text} is not an integer or a pointer; did you mean ${name.text} *?`);
}

export function lowerText(expression: Expression, names: Names): Text {
  const meaning = lower(expression, names);
  if (meaning === "comm") return { kind: "comm" };
  const { type, code } = toScalar(meaning, expression.at);
  if (type.kind === "integer" && type.bytes < 8) {
    throw new SourceError(
      expression.at,
      `text needs a pointer, but this is a ${8 * type.bytes}-bit integer; did you mean %d?`,
    );
  }
  return {
    kind: "memory",
    address: code,
    limit: (meaning.type.kind === "array" && sizeOf(meaning.type)) || undefined,
  };
}

function lowerMember({ object, name, arrow, at }: Of<"member">, names: Names): Referent {
  const builtIn = object.kind === "name" ? names.builtInMember(object.name, name, at) : undefined;
  if (builtIn) return builtIn;
  let holder = lower(object, names);
  const isStruct = holder !== "comm" && holder.type.kind === "struct";
  if (arrow && isStruct)
    throw new SourceError(at, `what comes before is a struct, not a pointer; write .${name}`);
  if (!isStruct) {
    const { type, code } = toScalar(holder, object.at);
    if (type.kind !== "pointer") {
      throw new SourceError(
        at,
        `what comes before is an integer; declare it in a signature, or cast it, as in ((struct timespec *)arg1)->${name}`,
      );
    }
    if (!arrow) throw new SourceError(at, `what comes before is a pointer; write ->${name}`);
    holder = { type: type.target(), address: code };
  }
  if (holder === "comm" || !("address" in holder) || holder.type.kind !== "struct") {
    throw new SourceError(at, "what comes before does not point to a struct; cast it to one");
  }
  const { members } = holder.type.layout();
  const member = members.get(name);
  if (!member)
    throw new SourceError(at, unknownName(`member of ${holder.type.name}:`, name, [...members.keys()]));
  const { type, bitOffset, bitSize } = member;
  const bits = bitSize > 0 ? { first: bitOffset % 8, count: bitSize } : undefined;
  return { type, bits, address: offsetBy(holder.address, Math.floor(bitOffset / 8)) };
}

function lowerUnary({ operator, operand, at }: Of<"unary">, names: Names): Referent {
  const meaning = lower(operand, names);
  if (operator === "&") {
    if (meaning === "comm" || !("address" in meaning) || meaning.bits)
      throw new SourceError(at, "only something in memory has an address");
    return { type: pointerTo(meaning.type) as Scalar["type"], code: meaning.address };
  }
  const value = toScalar(meaning, operand.at);
  if (operator !== "*") return applyUnary(operator, value);
  if (value.type.kind !== "pointer")
    throw new SourceError(at, "this is an integer, not a pointer; cast it first, as in *(int *)arg1");
  return { type: value.type.target(), address: value.code };
}

/** Compares text with a quoted literal, which may be either operand. */
function lowerTextTest(operands: Expression[], whole: boolean, at: number, names: Names): Code {
  const literal = operands.find((operand) => operand.kind === "string");
  const subject = operands.find((operand) => operand.kind !== "string");
  if (operands.length !== 2 || !literal || !subject) {
    throw new SourceError(at, 'this compares a quoted text with a value, as in STRCMP("test.txt", arg1)');
  }
  if (literal.bytes.length > MAX_COMPARED_TEXT)
    throw new SourceError(literal.at, `this is longer than ${MAX_COMPARED_TEXT} bytes`);
  return {
    op: "startsWith",
    text: lowerText(subject, names),
    bytes: whole ? Buffer.concat([literal.bytes, Buffer.of(0)]) : literal.bytes,
  };
}

function lowerBinary({ operator, left, right, at }: Of<"binary">, names: Names): Scalar {
  if ((operator === "==" || operator === "!=") && (left.kind === "string" || right.kind === "string")) {
    return { type: INT, code: compare(lowerTextTest([left, right], true, at, names), operator, constant(1)) };
  }
  return applyBinary(operator, lowerScalar(left, names), lowerScalar(right, names));
}

function lowerCall({ name, operands, at }: Of<"call">, names: Names): Scalar {
  if (name === "STRCMP" || name === "STARTSWITH")
    return { type: INT, code: lowerTextTest(operands, name === "STRCMP", at, names) };
  const swapped = name.replace(/^bpf_/, "");
  const size = Object.hasOwn(BYTE_SWAPS, swapped) ? BYTE_SWAPS[swapped] : undefined;
  if (!size && name !== "$entry") throw new SourceError(at, unknownName("function", name, FUNCTIONS));
  const [operand, extra] = operands;
  if (!operand || extra) throw new SourceError(at, `${name} takes one value`);
  if (!size) return names.atEntry(at, (entry) => lowerScalar(operand, entry));
  return {
    type: integer(size, false),
    code: { op: "swapBytes", size, value: lowerScalar(operand, names).code },
  };
}

function lowerConditional({ condition, whenTrue, whenFalse }: Of<"conditional">, names: Names): Scalar {
  const [test, a, b] = [
    lowerScalar(condition, names),
    lowerScalar(whenTrue, names),
    lowerScalar(whenFalse, names),
  ];
  const type = [a.type, b.type].find(({ kind }) => kind === "pointer") ?? commonType(a, b);
  return {
    type,
    code: {
      op: "choose",
      condition: test.code,
      whenTrue: convert(a, type).code,
      whenFalse: convert(b, type).code,
    },
  };
}

function lower(expression: Expression, names: Names): Referent {
  switch (expression.kind) {
    case "number":
      return { type: expression.type, code: constant(expression.value) };
    case "string":
      throw new SourceError(
        expression.at,
        "quoted text can only be compared, with ==, !=, STRCMP or STARTSWITH",
      );
    case "name":
      return names.name(expression.name, expression.at);
    case "register":
      return names.register(expression.name, expression.at);
    case "unary":
      return lowerUnary(expression, names);
    case "binary":
      return lowerBinary(expression, names);
    case "conditional":
      return lowerConditional(expression, names);
    case "cast":
      return convert(lowerScalar(expression.operand, names), scalarType(expression.type, names));
    case "sizeof":
      return { type: UNSIGNED_LONG, code: constant(sizeOf(names.type(expression.type))) };
    case "member":
      return lowerMember(expression, names);
    case "call":
      return lowerCall(expression, names);
  }
}
