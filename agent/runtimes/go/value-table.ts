// Decodes Go's tables that map each instruction of a function to a number, such as its line.
// Source, in github.com/golang/go: `step` in src/runtime/symtab.go.

export interface ValueTable {
  values: number[];
  /** Where each value's run of code ends, counted from the function's start in the smallest size of an instruction. */
  ends: number[];
  /** False if the bytes ended before the table did. */
  isWhole: boolean;
}

/** A table holds pairs of varints: a change of the value, then a length. */
export function decodeValues(table: Buffer): ValueTable {
  const [values, ends]: [number[], number[]] = [[], []];
  let at = 0;
  const next = (): number => {
    let number = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80 && scale < 2 ** 35; scale *= 128) {
      byte = table[at++] ?? 0;
      number += (byte & 0x7f) * scale;
    }
    return number;
  };
  let [value, end] = [-1, 0];
  for (let change = next(); at < table.length && (change > 0 || values.length === 0); change = next()) {
    values.push((value += change % 2 ? -(change + 1) / 2 : change / 2));
    ends.push((end += next()));
  }
  return { values, ends, isWhole: at < table.length };
}

/** Gives -1 where the table says nothing, as Go does. */
export function valueAt({ values, ends }: ValueTable, position: number): number {
  return values[ends.findIndex((end) => position < end)] ?? -1;
}
