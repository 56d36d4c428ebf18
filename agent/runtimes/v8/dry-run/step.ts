// Describes what an x86-64 or arm64 instruction does to integers, in one form for both.

export type Operator = "add" | "subtract" | "multiply" | "shift" | "xor";

/** A test of the two values that were last compared, as unsigned numbers. */
export type Condition = "equal" | "unequal" | "below" | "not-below";

export interface Memory {
  kind: "memory";
  address: Expression;
  bytes: number;
}

export interface Register {
  kind: "register";
  name: string;
}

/** A number stands for itself, and undefined for a value that we do not follow. */
export type Expression =
  | number
  | undefined
  | Register
  | Memory
  | { kind: "operation"; operator: Operator; left: Expression; right: Expression }
  | { kind: "choice"; condition: Condition | undefined; ifTrue: Expression; ifFalse: Expression };

export interface Step {
  address: number;
  end: number;
  /** These happen together: each reads the registers as they were before the instruction. */
  writes: [place: Expression, value: Expression][];
  /** After "stop" nothing runs that we can follow. */
  flow: "next" | "call" | "jump" | "return" | "stop";
  /** Where a call or a jump leads. */
  target?: Expression;
  /** A jump is taken unless this is zero. */
  isTaken?: Expression;
}

export interface Machine {
  decode(bytes: Buffer, address: number): Step[];
  /** The registers of a function's first arguments, and of its result. */
  argumentRegisters: readonly string[];
  resultRegister: string;
  /** The registers that a called function must restore. */
  preserved: RegExp;
}

export const register = (name: string): Register => ({ kind: "register", name });

/** Two imaginary registers stand in for the flags. */
export const COMPARED = [register("left"), register("right")] as const;

export function comparing(left: Expression, right: Expression): Step["writes"] {
  return [
    [COMPARED[0], left],
    [COMPARED[1], right],
  ];
}

export function operation(operator: Operator, left: Expression, right: Expression): Expression {
  return { kind: "operation", operator, left, right };
}

export function choice(
  condition: Condition | undefined,
  ifTrue: Expression,
  ifFalse: Expression,
): Expression {
  return { kind: "choice", condition, ifTrue, ifFalse };
}
