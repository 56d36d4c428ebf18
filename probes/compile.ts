import { type Code, compare, constant, type Fact, type Output, type ProbeCode, typed } from "./code.ts";
import { MAX_SPECIFIER_LENGTH, MAX_VALUES } from "./limits.ts";
import { lowerScalar, lowerText, type Names, scalarType } from "./lowering/lower.ts";
import { convert } from "./lowering/operators.ts";
import { type Gathered, ProbeNames, type Site } from "./lowering/probe-names.ts";
import { pointingAt, SourceError } from "./source-error.ts";
import type { Specifier, Value } from "./specifier.ts";
import { parseArgdist } from "./syntax/argdist-syntax.ts";
import { parseTrace } from "./syntax/trace-syntax.ts";
import { NeedsNode, type TypeTable } from "./types/type-table.ts";

export type Tool = "argdist" | "trace";

/** Keeps only events with these values, as bcc's -p does. */
export type TaskFilter = Partial<Record<Extract<Fact, "pid" | "tid" | "uid">, number>>;

export function parseSpecifier(tool: Tool, written: string, title: string): Specifier {
  // In a spec the flag is part of the text. Columns count from after it, as on the command line.
  const [flag = "", kind] = (tool === "argdist" && /^\s*-([HC])\s?/.exec(written)) || [];
  const source = written.slice(flag.length);
  return pointingAt(title, source, () => {
    if (source.length > MAX_SPECIFIER_LENGTH)
      throw new SourceError(MAX_SPECIFIER_LENGTH, `it is longer than ${MAX_SPECIFIER_LENGTH} characters`);
    const parsed = tool === "argdist" ? parseArgdist(source, kind === "H") : parseTrace(source);
    const excess = parsed.values[MAX_VALUES];
    if (excess) throw new SourceError(excess.expression.at, `a probe takes at most ${MAX_VALUES} values`);
    return { ...parsed, source, title };
  });
}

/** What in a specifier reads the kernel's memory or shows its addresses, if anything does. */
export function kernelUseOf({
  point,
  pointAt,
  source,
  action,
}: Specifier): { what: string; at: number } | undefined {
  if (point.kind === "kernel-function") return { what: "a kernel function", at: pointAt };
  if (point.kind === "tracepoint" && point.category !== "syscalls")
    return { what: "a tracepoint outside syscalls", at: pointAt };
  if (source.includes("$task")) return { what: "$task", at: source.indexOf("$task") };
  const showsSymbols =
    action.kind === "print" &&
    action.format.some((piece) => typeof piece === "object" && piece.letter === "K");
  return showsSymbols ? { what: "a kernel symbol", at: Math.max(0, source.indexOf("%K")) } : undefined;
}

function lowerValue({ expression, as, type, length }: Value, names: Names): Output {
  if (as === "text") {
    const text = lowerText(expression, names);
    return length && text.kind === "memory"
      ? { kind: "buffer", address: text.address, length: lowerScalar(length, names).code }
      : { kind: "text", text };
  }
  const target = type && scalarType(type, names);
  const value = lowerScalar(expression, names);
  const result = target ? convert(value, target) : value;
  return { kind: "integer", code: result.code, signed: result.type.kind === "integer" && result.type.signed };
}

export function compileProbe(
  specifier: Specifier,
  site: Site,
  types: TypeTable,
  only: TaskFilter,
): ProbeCode {
  return pointingAt(specifier.title, specifier.source, () => {
    const gathered: Gathered = { saved: undefined, warnings: new Set() };
    const names = new ProbeNames(specifier, site, types, gathered);
    const { action, values } = specifier;
    const conversions = action.kind === "print" ? action.format.filter((it) => typeof it === "object") : [];
    const outputs = values.map((value, index) => {
      const output = lowerValue(value, names);
      const { bytes = 8, letter = "d" } = conversions[index] ?? {};
      // Only a 64-bit decimal can be mistaken for the value of an int.
      return output.kind === "integer" && (bytes < 8 || !"du".includes(letter))
        ? { ...output, code: typed(output.code) }
        : output;
    });
    let condition: Code | undefined = specifier.filter && lowerScalar(specifier.filter, names).code;
    for (const [fact, value] of Object.entries(only)) {
      const matches = compare({ op: "fact", fact: fact as Fact }, "==", constant(value));
      condition = condition
        ? { op: "choose", condition: matches, whenTrue: condition, whenFalse: constant(0) }
        : matches;
    }
    return { saved: gathered.saved, condition, outputs, warnings: [...gathered.warnings] };
  });
}

/** Checks all that can be checked without a node. */
export function checkSpecifier(specifier: Specifier, types: TypeTable): void {
  const { values, filter } = specifier;
  const parts = [...values.map((value) => ({ values: [value], filter: undefined })), { values: [], filter }];
  for (const part of parts) {
    try {
      compileProbe({ ...specifier, ...part }, {}, types, {});
    } catch (error) {
      if (!(error instanceof NeedsNode)) throw error;
    }
  }
}
