// Finds the runtime's functions in the pclntab, the table of functions that Go needs for its own stack traces.
// Stripping leaves the table in place. But a C linker may merge its section into another and put C code ahead of
// Go's, so both the table and the code are found through the runtime's `moduledata`, as the runtime finds them.
// Sources, in github.com/golang/go: src/runtime/symtab.go for `moduledata`, `pcHeader` and `functab`, and
// src/runtime/runtime2.go for `_func`.
import { TraceError } from "../../../base/error.ts";
import { type ElfFile, malformedElf, readAddress, stringAt } from "../../linux/elf/elf-file.ts";
import { pointerAt, WORD_BYTES } from "./pointers.ts";

/** Go 1.20 and later. */
const TABLE_MAGIC = 0xfffffff1;
const OLDER_TABLE_MAGICS = [0xfffffffb, 0xfffffffa, 0xfffffff0];
const HEADER = { functionCount: 8, names: 32, namesEnd: 40, functions: 64, bytes: 72 };
/** `moduledata` starts with a pointer to the header, and six slices of the table. */
const MODULE = { firstSlice: 8, sliceCount: 6, text: 176, bytes: 184 };
const SLICE = { length: 8, capacity: 16, bytes: 24 };
const ENTRY = { code: 0, record: 4, bytes: 8 };
const RECORD = { name: 4, argumentBytes: 8, bytes: 12 };

const MAX_MODULE_CANDIDATES = 16;
/** The linker puts the runtime first. It has under 3000 functions, and a large program has 100 times as many. */
const MAX_FUNCTIONS = 6000;
const MAX_PART_BYTES = 2 * 1024 * 1024;
const MAX_NAME_BYTES = 96;

export interface GoFunction {
  address: number;
  /** Includes the padding that follows the code. */
  size: number;
  /** The room that the arguments would need on the stack. */
  argumentBytes: number;
}

export type GoFunctions = ReadonlyMap<string, GoFunction>;

function startsWithFullSlices(data: Buffer, start: number): boolean {
  for (let index = 0; index < MODULE.sliceCount; index++) {
    const slice = start + MODULE.firstSlice + index * SLICE.bytes;
    const length = data.readUInt32LE(slice + SLICE.length);
    if (length === 0 || length !== data.readUInt32LE(slice + SLICE.capacity)) return false;
  }
  const [first, second] = [start + MODULE.firstSlice, start + MODULE.firstSlice + SLICE.bytes];
  // This rules out an array of equal numbers.
  return data.readUInt32LE(first + SLICE.length) !== data.readUInt32LE(second + SLICE.length);
}

/** The addresses that have the shape of `moduledata`. It has had a section of its own since Go 1.26. */
export async function moduleCandidates(elf: ElfFile): Promise<number[]> {
  const section = elf.section(".go.module") ?? elf.section(".noptrdata");
  if (!section) return [];
  const data = await elf.contents(section);
  const found: number[] = [];
  for (
    let at = 0;
    at + MODULE.bytes <= data.length && found.length < MAX_MODULE_CANDIDATES;
    at += WORD_BYTES
  ) {
    if (startsWithFullSlices(data, at)) found.push(section.address + at);
  }
  return found;
}

export function tooOld(version?: string): TraceError {
  const release = version ? `Go ${version}` : "an old release of Go";
  return new TraceError("unsupported", `it was built with ${release}, and tracing needs Go 1.20 or later`);
}

async function findTable(elf: ElfFile): Promise<{ table: number; header: Buffer; text: number }> {
  for (const module of await moduleCandidates(elf)) {
    const table = await pointerAt(elf, module);
    if (!elf.sections.some(({ address, size }) => address > 0 && table >= address && table < address + size))
      continue;
    const header = await elf.dataAt(table, HEADER.bytes);
    if (OLDER_TABLE_MAGICS.includes(header.readUInt32LE(0))) throw tooOld();
    if (header.readUInt32LE(0) === TABLE_MAGIC)
      return { table, header, text: await pointerAt(elf, module + MODULE.text) };
  }
  // Before Go 1.16, `moduledata` had another shape.
  const section = elf.section(".gopclntab");
  if (section && OLDER_TABLE_MAGICS.includes((await elf.dataAt(section.address, 4)).readUInt32LE(0)))
    throw tooOld();
  throw new TraceError(
    "unsupported",
    "its table of Go functions is missing, obfuscated or of an unknown format",
  );
}

/** Gives the functions of the package `runtime`, by their names within it, such as "gcStart.func1". */
export async function runtimeFunctions(elf: ElfFile): Promise<GoFunctions> {
  const { table, header, text } = await findTable(elf);
  const count = Math.min(readAddress(header, HEADER.functionCount), MAX_FUNCTIONS);
  const [entriesAt, namesAt] = [readAddress(header, HEADER.functions), readAddress(header, HEADER.names)];
  const namesBytes = readAddress(header, HEADER.namesEnd) - namesAt;
  if (count === 0 || namesBytes <= 0) throw malformedElf("its table of Go functions is empty");

  // One more entry follows the last function, to say where it ends. The records follow the entries.
  const entries = await elf.dataAt(table + entriesAt, (count + 1) * ENTRY.bytes);
  const field = (index: number, offset: number): number => entries.readUInt32LE(index * ENTRY.bytes + offset);
  const firstRecord = field(0, ENTRY.record);
  const recordsBytes = Math.max(field(count - 1, ENTRY.record) - firstRecord, 0) + RECORD.bytes;
  const [records, names] = await Promise.all([
    elf.dataAt(table + entriesAt + firstRecord, Math.min(recordsBytes, MAX_PART_BYTES)),
    elf.dataAt(table + namesAt, Math.min(namesBytes, MAX_PART_BYTES)),
  ]);

  const functions = new Map<string, GoFunction>();
  for (let index = 0; index < count; index++) {
    const record = field(index, ENTRY.record) - firstRecord;
    if (record < 0 || record + RECORD.bytes > records.length) break;
    const [prefix, name] = [
      "runtime.",
      stringAt(names, records.readUInt32LE(record + RECORD.name), MAX_NAME_BYTES),
    ];
    // A wrapper for callers in assembly has the name of the function that it wraps, and comes later.
    if (!name.startsWith(prefix) || functions.has(name.slice(prefix.length))) continue;
    functions.set(name.slice(prefix.length), {
      address: text + field(index, ENTRY.code),
      size: field(index + 1, ENTRY.code) - field(index, ENTRY.code),
      argumentBytes: records.readInt32LE(record + RECORD.argumentBytes),
    });
  }
  return functions;
}
