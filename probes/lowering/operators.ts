// C's conversions and operators on typed values.
import {
  type Arithmetic,
  arithmetic,
  type Code,
  type Comparison,
  compare,
  constant,
  narrow,
  type Size,
  typed,
} from "../code.ts";
import { type CType, INT, type IntegerType, LONG, sizeOf, UNSIGNED_LONG } from "../types/c-type.ts";

export interface Scalar {
  type: Extract<CType, { kind: "integer" | "pointer" }>;
  code: Code;
  /** Set for a pointer to text that no zero byte ends. It is lazy, since a return probe must save what it uses. */
  length?: () => Code;
}

const COMPARISONS = ["==", "!=", "<", "<=", ">", ">="];

export function truth(code: Code): Code {
  return code.op === "compare" || code.op === "startsWith" ? code : compare(code, "!=", constant(0));
}

export function convert({ code, type: from, length }: Scalar, type: Scalar["type"]): Scalar {
  if (type.kind === "pointer") return { type, code: typed(code), length };
  if (type.boolean) return { type, code: truth(code) };
  const fits =
    from.kind === "integer" &&
    (from.signed === type.signed ? from.bytes <= type.bytes : !from.signed && from.bytes < type.bytes);
  return { type, code: fits ? code : narrow(code, type.bytes, type.signed), length };
}

function promoted({ type }: Scalar): IntegerType {
  if (type.kind === "pointer") return UNSIGNED_LONG;
  return type.bytes < 4 ? INT : type;
}

/** The usual arithmetic conversions. */
export function commonType(left: Scalar, right: Scalar): IntegerType {
  const [a, b] = [promoted(left), promoted(right)];
  if (a.bytes !== b.bytes) return a.bytes > b.bytes ? a : b;
  return a.signed ? b : a;
}

function wrapped(type: IntegerType, code: Code): Scalar {
  return { type, code: narrow(code, type.bytes, type.signed) };
}

export function applyUnary(operator: string, operand: Scalar): Scalar {
  if (operator === "!") return { type: INT, code: compare(operand.code, "==", constant(0)) };
  const type = promoted(operand);
  if (operator === "+") return { type, code: operand.code };
  return wrapped(
    type,
    operator === "-"
      ? arithmetic(constant(0), "-", operand.code)
      : arithmetic(operand.code, "^", constant(-1)),
  );
}

/** What is left of a text's length once its pointer has moved. */
function lengthAfter({ length }: Scalar, operator: string, bytes: Code): Scalar["length"] {
  if (!length || (operator !== "+" && operator !== "-")) return undefined;
  return () => arithmetic(length(), operator === "+" ? "-" : "+", bytes);
}

function pointerArithmetic(operator: string, left: Scalar, right: Scalar): Scalar | undefined {
  if (operator === "+" && left.type.kind === "integer" && right.type.kind === "pointer")
    return pointerArithmetic("+", right, left);
  if (left.type.kind !== "pointer" || (operator !== "+" && operator !== "-")) return undefined;
  const step = constant(sizeOf(left.type.target()));
  if (right.type.kind === "integer") {
    const bytes = arithmetic(right.code, "*", step);
    return {
      type: left.type,
      code: arithmetic(left.code, operator, bytes),
      length: lengthAfter(left, operator, bytes),
    };
  }
  return operator === "-"
    ? { type: LONG, code: arithmetic(arithmetic(left.code, "-", right.code), "/", step, true) }
    : undefined;
}

export function applyBinary(operator: string, left: Scalar, right: Scalar): Scalar {
  if (operator === "&&" || operator === "||") {
    const [whenTrue, whenFalse] =
      operator === "&&" ? [truth(right.code), constant(0)] : [constant(1), truth(right.code)];
    return { type: INT, code: { op: "choose", condition: left.code, whenTrue, whenFalse } };
  }
  if (operator === "<<" || operator === ">>") {
    // C leaves a count beyond the width undefined. We take it modulo the width, as the hardware does.
    const type = promoted(left);
    return wrapped(
      type,
      arithmetic(left.code, operator, arithmetic(right.code, "&", constant(8 * type.bytes - 1)), type.signed),
    );
  }
  const moved = pointerArithmetic(operator, left, right);
  if (moved) return moved;
  const type = commonType(left, right);
  const [a, b] = [convert(left, type).code, convert(right, type).code];
  if (COMPARISONS.includes(operator))
    return { type: INT, code: compare(a, operator as Comparison, b, type.signed) };
  const result = wrapped(type, arithmetic(a, operator as Arithmetic, b, type.signed));
  return { ...result, length: lengthAfter(left, operator, b) };
}

/** A bit field within the smallest word that covers it. */
export function loadBits(address: Code, firstBit: number, bits: number, signed: boolean): Code {
  const size = ([1, 2, 4, 8] as Size[]).find((bytes) => firstBit + bits <= 8 * bytes);
  if (!size) return { op: "unreadable" };
  const topAligned = arithmetic({ op: "load", address, size }, "<<", constant(64 - firstBit - bits));
  return arithmetic(topAligned, ">>", constant(64 - bits), signed);
}
