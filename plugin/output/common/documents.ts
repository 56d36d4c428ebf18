import { stringify } from "yaml";
import { TraceError } from "../../../base/error.ts";
import { unknownName } from "../../../base/suggest.ts";
import { printable, safeJson } from "../../../stream/escapes.ts";

export function checkFormat<Format extends string>(given: string, known: readonly Format[]): Format {
  const format = known.find((candidate) => candidate === given);
  if (!format) throw new TraceError("invalid", unknownName("output format", given, known));
  return format;
}

export function safeYaml(value: unknown): string {
  // Any string that is not plain ASCII is written as JSON writes it, which is valid YAML too.
  const escaped = {
    identify: (item: unknown) => typeof item === "string" && /[^ -~]/.test(item),
    default: true,
    tag: "tag:yaml.org,2002:str",
    resolve: (text: string) => text,
    stringify: ({ value: text }: { value?: unknown }) => safeJson(text),
  };
  return stringify(value, {
    version: "1.1",
    aliasDuplicateObjects: false,
    lineWidth: 0,
    customTags: (tags) => [escaped as (typeof tags)[number], ...tags],
  });
}

export function printDocument(value: unknown, format: string): void {
  const json = checkFormat(format, ["json", "yaml"]) === "json";
  process.stdout.write(json ? `${safeJson(value, 2)}\n` : safeYaml(value));
}

/** Lays out rows that are all known, with columns as wide as their widest cell. */
export function alignRows(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths =
    cells[0]?.map((_, column) =>
      cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
    ) ?? [];
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

export function printRows(rows: string[][], indent = ""): void {
  for (const line of alignRows(rows)) process.stdout.write(`${indent}${line}\n`);
}
