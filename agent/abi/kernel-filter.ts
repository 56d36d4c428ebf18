// The agent's side of bpf/tracegadget/filter.h.

import type { Filter } from "../../catalogue/filter.ts";
import type { EventSchema } from "../../stream/schema.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { native } from "../linux/native/native.ts";
import { type Clauses, clausesOf, MAX_TESTS } from "./filter-clauses.ts";
import { MAPS, VARIABLES } from "./names.ts";

const TEST_BYTES = 32;

function encodeTests(clauses: Clauses): Buffer {
  const tests = clauses.flatMap((clause) =>
    clause.map((test, index) => ({ ...test, isLast: index === clause.length - 1 })),
  );
  const bytes = Buffer.alloc(8 + MAX_TESTS * TEST_BYTES);
  bytes.writeUInt32LE(tests.length);
  for (const [index, { mask, low, span, offset, string, isLast }] of tests.entries()) {
    let at = 8 + index * TEST_BYTES;
    for (const word of [mask, low, span]) at = bytes.writeBigUInt64LE(word, at);
    for (const short of [offset, string, Number(isLast)]) at = bytes.writeUInt16LE(short, at);
  }
  return bytes;
}

/**
 * Turns on filtering in the kernel; call it before loading the object. Returns a function that installs a
 * filter's tests in the loaded object, or undefined if the object was built without support for that.
 */
export function prepareKernelFilter(
  object: BpfObject,
  schema: EventSchema,
): ((filter: Filter | undefined) => void) | undefined {
  if (!object.hasMap(MAPS.filter)) return undefined;
  object.setVariable(VARIABLES.isFiltered, true);
  return (filter) =>
    native.mapUpdate(
      object.mapFd(MAPS.filter),
      Buffer.alloc(4),
      encodeTests(filter ? clausesOf(filter.condition, schema) : []),
    );
}
