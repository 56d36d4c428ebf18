import { printable } from "../../../stream/escapes.ts";

/** Lays out a table whose rows are all known in advance. Each column is as wide as its widest cell. */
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
