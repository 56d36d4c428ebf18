// How a function takes its arguments and gives its result. Only a node knows this, from the function's file.
import { type Code, offsetBy } from "./code.ts";
import { type Architecture, register } from "./registers.ts";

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

/** The bounds of the running goroutine's stack, which are the first two members of its struct. */
export function goroutineStack(arch: Architecture, { kind }: Convention): { low: Code; high: Code } {
  const load = (address: Code, offset: number): Code => ({
    op: "load",
    address: offsetBy(address, offset),
    size: 8,
  });
  // On x86-64, only code that takes arguments in registers keeps one for the goroutine.
  const goroutine =
    arch === "x64" && kind === "go-stack"
      ? load({ op: "fact", fact: "threadPointer" }, -8)
      : register(arch, arch === "x64" ? "r14" : "x28");
  return { low: load(goroutine, 0), high: load(goroutine, 8) };
}
