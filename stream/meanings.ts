// Finds the fields that output formats such as `-o gc` and `-o pcapng` need, by what the manifest says they mean.
import type { Field, FieldsByMeaning } from "./schema.ts";
import { guessMeanings } from "./undeclared.ts";

/** Once any field declares a meaning, even "none", the names of the gadget's fields count for nothing. */
export function fieldsByMeaning(fields: readonly Pick<Field, "name" | "meaning">[]): FieldsByMeaning {
  const declared = fields.flatMap(({ name, meaning }) => (meaning ? [[meaning, name] as const] : []));
  return declared.length > 0 ? Object.fromEntries(declared) : guessMeanings(fields.map(({ name }) => name));
}
