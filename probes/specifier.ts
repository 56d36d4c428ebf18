// A probe as the user wrote it, in any of the three syntaxes.
import type { Expression } from "./syntax/expression-syntax.ts";
import type { FormatPiece } from "./syntax/format-syntax.ts";
import type { Parameter, TypeName } from "./syntax/type-syntax.ts";

export type ProbePoint =
  | { kind: "kernel-function"; name: string; offset: number; atReturn: boolean }
  /** A kernel function such as sys_read, which we reach through its tracepoints. */
  | { kind: "syscall"; name: string; atReturn: boolean }
  | { kind: "user-function"; library: string; name: string; atReturn: boolean }
  | { kind: "tracepoint"; category: string; name: string }
  /** An empty library stands for every file. */
  | { kind: "usdt"; library: string; provider: string | undefined; name: string };

export interface Value {
  expression: Expression;
  /** As written. */
  text: string;
  as: "integer" | "text";
  /** What an integer is converted to. */
  type?: TypeName;
  /** Makes text a buffer of this many bytes, rather than one that ends in NUL. */
  length?: Expression;
}

export type Action = { kind: "counts" } | { kind: "histogram" } | { kind: "print"; format: FormatPiece[] };

export interface Specifier {
  source: string;
  /** Names it in messages, such as "argdist specifier 2". */
  title: string;
  label: string;
  point: ProbePoint;
  pointAt: number;
  parameters: Parameter[];
  filter: Expression | undefined;
  values: Value[];
  action: Action;
}

export type Parsed = Omit<Specifier, "source" | "title">;

export function isReturn(point: ProbePoint): boolean {
  return "atReturn" in point && point.atReturn;
}
