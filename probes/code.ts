// The tree of operations that expressions are lowered to. Every value is extended from its C type to 64 bits.
import type { IntegerType } from "./types/c-type.ts";

export type Size = IntegerType["bytes"];

/** What is known of the current event before a probe's code runs. */
export type Fact =
  | "pid"
  | "tid"
  | "uid"
  | "gid"
  | "cpu"
  | "nowNs"
  | "entryNs"
  | "threadPointer"
  | "task"
  | "contextAddress"
  /** These three are known in a probe on a user function's return. */
  | "callNumber"
  | "stackAfterReturn"
  | "returnAddress";

export type Arithmetic = "+" | "-" | "*" | "/" | "%" | "&" | "|" | "^" | "<<" | ">>";
export type Comparison = "==" | "!=" | "<" | "<=" | ">" | ">=";

/** A string that ends in NUL, or else after `limit` or `length` bytes. */
export type Text = { kind: "comm" } | { kind: "memory"; address: Code; limit?: number; length?: Code };

/**
 * An operation. If any operation meets an unreadable value at run time, the whole expression is unreadable.
 */
export type Code =
  | { op: "constant"; value: bigint }
  | { op: "unreadable" }
  | { op: "fact"; fact: Fact }
  /** A saved register, or a tracepoint's field. */
  | { op: "context"; offset: number; size: Size }
  /** What the function's entry saved for its return. */
  | { op: "saved"; slot: number }
  | { op: "load"; address: Code; size: Size }
  | { op: "narrow"; value: Code; size: Size; signed: boolean }
  /** A whole register whose type we do not know. If it looks like a negative int, the user is told to cast it. */
  | { op: "untyped"; value: Code }
  | { op: "swapBytes"; value: Code; size: Size }
  /** Dividing by zero is unreadable. */
  | { op: "arithmetic"; operator: Arithmetic; signed: boolean; left: Code; right: Code }
  | { op: "compare"; operator: Comparison; signed: boolean; left: Code; right: Code }
  | { op: "choose"; condition: Code; whenTrue: Code; whenFalse: Code }
  /** Whether the text starts with these bytes, which may include its NUL. */
  | { op: "startsWith"; text: Text; bytes: Buffer };

export type Output =
  | { kind: "integer"; code: Code; signed: boolean }
  | { kind: "text"; text: Text }
  | { kind: "buffer"; address: Code; length: Code };

export interface ProbeCode {
  /** Evaluated at the function's entry. Undefined if the return needs nothing from there. */
  saved: Code[] | undefined;
  condition: Code | undefined;
  outputs: Output[];
  /** Arguments that are used but that BPF cannot read. */
  warnings: string[];
}

export function constant(value: bigint | number): Code {
  return { op: "constant", value: BigInt(value) };
}

export function arithmetic(left: Code, operator: Arithmetic, right: Code, signed = false): Code {
  return { op: "arithmetic", operator, signed, left, right };
}

export function compare(left: Code, operator: Comparison, right: Code, signed = false): Code {
  return { op: "compare", operator, signed, left, right };
}

export function offsetBy(address: Code, bytes: bigint | number): Code {
  return bytes ? arithmetic(address, "+", constant(bytes)) : address;
}

/** For a value that is only ever used as 32 bits or fewer, or whose type the user has given. */
export function typed(value: Code): Code {
  return value.op === "untyped" ? value.value : value;
}

export function narrow(value: Code, size: Size, signed: boolean): Code {
  return size === 8 ? value : { op: "narrow", value: typed(value), size, signed };
}
