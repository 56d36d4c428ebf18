import { arithmetic, type Code, constant, narrow, offsetBy } from "../code.ts";
import { SourceError } from "../source-error.ts";
import { Scanner } from "../syntax/scanner.ts";
import { parseType, type TypeName } from "../syntax/type-syntax.ts";
import { type CType, integer, isWordSize } from "../types/c-type.ts";
import type { Referent } from "./lower.ts";
import { convert } from "./operators.ts";

/** One line of a tracepoint's format file. */
export interface TracepointField {
  name: string;
  /** Such as "const char *" or "__data_loc char[]". */
  type: string;
  /** Set for an array of fixed length. */
  length: number | undefined;
  offset: number;
  size: number;
  signed: boolean;
}

const CONTEXT_ADDRESS: Code = { op: "fact", fact: "contextAddress" };

/** Arrays lie in the kernel's copy of the event. */
export function isArrayField({ type, length }: TracepointField): boolean {
  return length !== undefined || type.includes("[");
}

/**
 * Returns the field's declared type if it is known. Otherwise the caller falls back on the format's size and
 * sign.
 */
function declaredType(text: string, resolve: (name: TypeName) => CType): CType | undefined {
  try {
    return resolve(parseType(new Scanner(text)));
  } catch (error) {
    if (error instanceof SourceError) return undefined;
    throw error;
  }
}

export function fieldMeaning(
  field: TracepointField,
  isSyscall: boolean,
  resolve: (name: TypeName) => CType,
): Referent {
  const { type: text, length, offset, size, signed } = field;
  if (text.startsWith("__data_loc")) {
    // The low half says where in the event the data lies.
    const start = arithmetic({ op: "context", offset, size: 4 }, "&", constant(0xffff));
    const element = declaredType(text.replace(/^__data_loc|\[\]/g, ""), resolve) ?? integer(1, false);
    return { type: { kind: "array", element, length: 0 }, address: arithmetic(CONTEXT_ADDRESS, "+", start) };
  }
  if (length !== undefined || !isWordSize(size)) {
    const bytes = size / (length || size);
    const element = integer(isWordSize(bytes) ? bytes : 1, signed);
    return {
      type: { kind: "array", element, length: size / element.bytes },
      address: offsetBy(CONTEXT_ADDRESS, offset),
    };
  }
  const word: Code =
    offset % size === 0
      ? { op: "context", offset, size }
      : { op: "load", address: offsetBy(CONTEXT_ADDRESS, offset), size };
  const raw = { type: integer(size, signed), code: narrow(word, size, signed) };
  // A system call's arguments each fill 8 unsigned bytes, whatever their type.
  const declared = isSyscall || text.includes("*") ? declaredType(text, resolve) : undefined;
  return declared?.kind === "integer" || declared?.kind === "pointer" ? convert(raw, declared) : raw;
}
