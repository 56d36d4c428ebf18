// Works out where V8 keeps its figures, from the code that writes and reads them. V8 publishes no offsets, and they
// differ even within one major release of Node. Whatever is not plainly there is left undefined.
import {
  argument,
  baseOf,
  distance,
  keyOf,
  loaded,
  numberIn,
  resultOf,
  type Value,
} from "./dry-run/value.ts";
import type { FunctionCode, V8File } from "./v8-file.ts";

const THIS = argument(0);
const MAX_OBJECT_BYTES = 64 * 1024;
/** This equals V8_LIMIT_TERMS in gc.h. */
const MAX_LIMIT_TERMS = 3;
const MAX_FACTOR = 8;

/** A member of the heap, and how many times it counts. */
type Term = { offset: number; times: number };

/** The heap's limit is a sum of its members. Which sum may depend on a flag, such as that of --minor-ms. */
export type HeapLimit = { flag_address: number | undefined; if_clear: Term[]; if_set: Term[] };

function memberAt(address: Value): number | undefined {
  const offset = distance(address, THIS) ?? 0;
  return offset > 0 && offset < MAX_OBJECT_BYTES ? offset : undefined;
}

function single<Item>(items: Item[]): Item | undefined {
  return items.length === 1 ? items[0] : undefined;
}

/** Finds the two members of the tracer that take what Heap::SizeOfObjects returns. The size before comes first. */
export async function findSizes(
  file: V8File,
  recorders: FunctionCode[],
  sizeOfObjects: Value,
): Promise<[number, number] | undefined> {
  const offsets = new Set<number>();
  for (const recorder of recorders) {
    for (const { address, bytes, value } of (await file.dryRun(recorder)).stores) {
      const offset = memberAt(address);
      if (offset && bytes === 8 && distance(value, resultOf(sizeOfObjects)) === 0) offsets.add(offset);
    }
  }
  const before = single([...offsets].filter((offset) => offsets.has(offset + 8)));
  return before === undefined ? undefined : [before, before + 8];
}

/** Finds Heap::gc_count_, the one 32-bit member to which these functions add one. */
export async function findCounter(file: V8File, counters: FunctionCode[]): Promise<number | undefined> {
  const offsets = new Set<number | undefined>();
  for (const counter of counters) {
    for (const { address, bytes, value } of (await file.dryRun(counter)).stores)
      if (bytes === 4 && distance(value, loaded(address, 4)) === 1) offsets.add(memberAt(address));
  }
  offsets.delete(undefined);
  return single([...offsets]);
}

function termsOf(sum: Value | undefined): Term[] | undefined {
  if (sum?.constant !== 0 || sum.terms.length === 0 || sum.terms.length > MAX_LIMIT_TERMS) return undefined;
  const terms: Term[] = [];
  for (const { of, times } of sum.terms) {
    const offset = of.kind === "load" && of.bytes === 8 ? memberAt(of.address) : undefined;
    if (!offset || times < 1 || times > MAX_FACTOR) return undefined;
    terms.push({ offset, times });
  }
  return terms;
}

/** A library may reach a variable through a slot of its global offset table. */
async function variableAt(file: V8File, address: Value): Promise<number | undefined> {
  const base = baseOf(address);
  if (base?.kind !== "load") return numberIn(address);
  const slot = numberIn(base.address);
  const start = slot === undefined ? undefined : await file.pointerAt(slot);
  return start === undefined ? undefined : start + address.constant;
}

export async function findHeapLimit(file: V8File, maxReserved: FunctionCode): Promise<HeapLimit | undefined> {
  const flags = new Map<string, Value>();
  const termsIf = async (flag: number): Promise<Term[] | undefined> => {
    const { result } = await file.dryRun(maxReserved, (address, bytes) => {
      if (bytes !== 1) return undefined;
      flags.set(keyOf(address), address);
      return flag;
    });
    return termsOf(result);
  };
  const [if_clear, if_set] = [await termsIf(0), await termsIf(1)];
  const flag = single([...flags.values()]);
  const flag_address = flag && (await variableAt(file, flag));
  if (!if_clear || !if_set || (flags.size > 0 && flag_address === undefined)) return undefined;
  return { flag_address, if_clear, if_set };
}
