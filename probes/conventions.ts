// How a function takes its arguments and gives its result. Only a node knows this, from the function's file.

export interface Convention {
  /** Go has used registers since 1.17 on x86-64 and 1.18 on arm64. Its assembly still uses the stack. */
  kind: "c" | "go-registers" | "go-stack";
  /** How many parameters of a generic Go function come before its hidden one. */
  dictionaryAt?: number;
  /** Why the arguments cannot be found, as in a copy that the compiler gave other parameters. */
  unknownArguments?: string;
  unknownResult?: string;
  /** The function is known to return an `int`, so the upper half of the result's register means nothing. */
  returnsInt?: boolean;
}

export const C_CONVENTION: Convention = { kind: "c" };

/** The registers of Go's integer arguments and results, in order. */
export const GO_REGISTERS = {
  x64: ["ax", "bx", "cx", "di", "si", "r8", "r9", "r10", "r11"],
  arm64: Array.from({ length: 16 }, (_, number) => `x${number}`),
};
