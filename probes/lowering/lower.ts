// Checks an expression's types and turns it into code.
import { unknownName } from "../../base/suggest.ts";
import { type Code, compare, constant, narrow, offsetBy, type Size, type Text, typed } from "../code.ts";
import { MAX_COMPARED_TEXT } from "../limits.ts";
import { SourceError } from "../source-error.ts";
import type { Expression } from "../syntax/expression-syntax.ts";
import type { TypeName } from "../syntax/type-syntax.ts";
import { type CType, INT, integer, isGoText, pointerTo, sizeOf, UNSIGNED_LONG } from "../types/c-type.ts";
import { applyBinary, applyUnary, commonType, convert, loadBits, type Scalar } from "./operators.ts";

/** Something in memory that has not been read yet. */
interface Stored {
  type: CType;
  address: Code;
  bits?: { first: number; count: number };
}

/** A struct that was passed by value, and so may lie in several registers. */
interface Spread {
  type: CType;
  /** The bytes of the result above `size` are undefined. */
  read(offset: number, size: Size): Code;
}

/**
 * What an expression stands for. The task's name is a case of its own: it lies in kernel memory, so
 * expressions must not get an address for it that they could offset.
 */
export type Referent = Scalar | Stored | Spread | "comm";

export interface Names {
  name(name: string, at: number): Referent;
  register(name: string, at: number): Scalar;
  /** For `args->field` and `ctx->register`, which are not pointers. */
  builtInMember(object: string, member: string, at: number): Referent | undefined;
  /** Has the function's entry evaluate something, and gives it back at the return. */
  atEntry(at: number, evaluate: (entry: Names) => Scalar): Scalar;
  type(name: TypeName): CType;
  /** Where the memory that a pointer was made for lies now. */
  follow(pointer: Code, at: number): Code;
}

type Of<Kind> = Extract<Expression, { kind: Kind }>;

const BYTE_SWAPS: Record<string, 2 | 4 | 8> = { ntohs: 2, htons: 2, ntohl: 4, htonl: 4, be64toh: 8 };
const FUNCTIONS = ["$entry", "STRCMP", "STARTSWITH", ...Object.keys(BYTE_SWAPS)];

const NO_FLOATS = "BPF has no floating point; read the bits as u32 or u64";

function readPart(holder: Stored | Spread, offset: number, size: Size): Code {
  return "read" in holder
    ? holder.read(offset, size)
    : { op: "load", address: offsetBy(holder.address, offset), size };
}

/** Like `toScalar`, but a Go string or slice becomes its pointer, with its length. */
function toPointer(meaning: Referent, at: number): Scalar {
  if (meaning === "comm" || "code" in meaning || !isGoText(meaning.type)) return toScalar(meaning, at);
  const type = pointerTo(integer(1, true)) as Scalar["type"];
  return { type, code: readPart(meaning, 0, 8), length: () => readPart(meaning, 8, 8) };
}

export function toScalar(meaning: Referent, at: number): Scalar {
  if (meaning === "comm")
    throw new SourceError(at, "the task's name is text; use it with %s, char *, == or STRCMP");
  if ("code" in meaning) return meaning;
  const { type } = meaning;
  switch (type.kind) {
    case "array":
      if ("read" in meaning)
        throw new SourceError(at, "this array was passed by value, so it has no address");
      return { type: { kind: "pointer", target: () => type.element }, code: meaning.address };
    case "pointer":
      return { type, code: readPart(meaning, 0, 8) };
    case "integer":
      if ("bits" in meaning && meaning.bits)
        return { type, code: loadBits(meaning.address, meaning.bits.first, meaning.bits.count, type.signed) };
      return { type, code: narrow(readPart(meaning, 0, type.bytes), type.bytes, type.signed) };
    case "float":
      throw new SourceError(at, NO_FLOATS);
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
  if (type.kind === "float") throw new SourceError(name.at, NO_FLOATS);
  throw new SourceError(name.at, `${name.text} is not an integer or a pointer; did you mean ${name.text} *?`);
}

export function lowerText(expression: Expression, names: Names): Text {
  const meaning = lower(expression, names);
  if (meaning === "comm") return { kind: "comm" };
  const { type, code, length } = toPointer(meaning, expression.at);
  if (type.kind === "integer" && type.bytes < 8) {
    throw new SourceError(
      expression.at,
      `text needs a pointer, but this is a ${8 * type.bytes}-bit integer; did you mean %d?`,
    );
  }
  return {
    kind: "memory",
    address: names.follow(typed(code), expression.at),
    length: length?.(),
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
    holder = { type: type.target(), address: names.follow(code, at) };
  }
  if (holder === "comm" || "code" in holder || holder.type.kind !== "struct") {
    throw new SourceError(at, "what comes before does not point to a struct; cast it to one");
  }
  const { members } = holder.type.layout();
  const member = members.get(name);
  if (!member)
    throw new SourceError(at, unknownName(`member of ${holder.type.name}:`, name, [...members.keys()]));
  const { type, bitOffset, bitSize } = member;
  if ("read" in holder) {
    const whole = holder;
    if (bitSize > 0)
      throw new SourceError(at, "a bit field of a struct that was passed by value cannot be read");
    return { type, read: (offset, size) => whole.read(bitOffset / 8 + offset, size) };
  }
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
  return { type: value.type.target(), address: names.follow(value.code, at) };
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
  if (!size) return names.atEntry(at, (entry) => toPointer(lower(operand, entry), operand.at));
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
  const choose = (first: Code, second: Code): Code => ({
    op: "choose",
    condition: test.code,
    whenTrue: first,
    whenFalse: second,
  });
  const lengthOf = ({ length }: Scalar): Code => length?.() ?? constant(2 ** 31);
  return {
    type,
    code: choose(convert(a, type).code, convert(b, type).code),
    length: (a.length ?? b.length) && ((): Code => choose(lengthOf(a), lengthOf(b))),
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
