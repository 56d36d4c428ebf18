// Finds a function's landing pads: the places where the unwinder enters it to run a catch block or a
// destructor. No jump leads to them, so following the code would miss them. They are listed in the Itanium
// C++ ABI's language-specific data area, which Rust uses too.
import { ByteCursor } from "./cursor.ts";
import { malformedElf } from "./elf-file.ts";

const OMITTED = 0xff;

/** `table` starts at the function's table of handlers, and `start` is the address of its code. */
export function landingPads(table: Buffer, start: number): number[] {
  const cursor = new ByteCursor(table, 0);
  const pads = new Set<number>();
  try {
    if (cursor.byte() !== OMITTED) throw new RangeError("the pads have a base of their own");
    if (cursor.byte() !== OMITTED) cursor.leb128();
    const encoding = cursor.byte();
    for (const end = cursor.leb128() + cursor.at; cursor.at < end; cursor.leb128()) {
      // Each row has the start and length of a range of calls, then the range's landing pad, then an action.
      const [, , pad] = [cursor.encoded(encoding), cursor.encoded(encoding), cursor.encoded(encoding)];
      if (pad !== 0) pads.add(start + pad);
    }
  } catch (error) {
    throw error instanceof RangeError ? malformedElf("a function's exception table cannot be read") : error;
  }
  return [...pads];
}
