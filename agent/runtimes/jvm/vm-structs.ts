// Reads the tables in which HotSpot describes itself to debuggers: vmStructs, for the fields of its classes, and
// the list of its -XX flags. Both are in every build, even a stripped one.
//
// Sources, in OpenJDK: src/hotspot/share/runtime/vmStructs.hpp and runtime/flags/jvmFlag.hpp.
import { TraceError } from "../../../base/error.ts";
import { type ElfFile, readAddress, stringAt } from "../../linux/elf/elf-file.ts";
import { loadSection } from "../../linux/elf/function-index.ts";
import { pointerReader } from "../../linux/elf/relocations.ts";
import { searchSymbols } from "../../linux/elf/symbols.ts";

/** Offsets in `VMStructEntry`. */
const ENTRY = { typeName: 0, fieldName: 8, offset: 32, address: 40, size: 48 };
/** Offsets in `VMTypeEntry`. */
const TYPE_ENTRY = { typeName: 0, typeSize: 32, size: 40 };
const MAX_ENTRIES = 4096;
const MAX_FLAG_TABLE_BYTES = 128 * 1024;
const MAX_NAME_BYTES = 96;
const WORD_BYTES = 8;
const WANTED_FLAG = /^(?:Use\w+GC|MaxHeapSize|DTrace\w+Probes)$/;

export interface VmStructs {
  /** The address of a static field, such as "PerfMemory::_start". */
  addressOf(field: string): number | undefined;
  /**
   * The address at which a running JVM holds the offset of the first of these fields that the build has. The
   * offsets are not in the file, because most builds fill them in as they start.
   */
  offsetSlotOf(...fields: string[]): number | undefined;
  /** The size of a class, in bytes. */
  sizeOf(type: string): number | undefined;
  /** The address of the variable behind a flag that chooses a collector, the heap's size or probes. */
  flagAddress(flag: string): number | undefined;
}

/** The file's data as the loader will leave it, at a load bias of zero. */
interface Image {
  pointerAt(address: number): number;
  /** The string that the pointer at this address points to, or "". */
  stringVia(address: number): string;
  isConstant(address: number): boolean;
}

async function imageOf(elf: ElfFile): Promise<Image> {
  const names = [".data", ".data.rel.ro"].filter((name) => elf.section(name));
  const [relocated, constants, ...parts] = await Promise.all([
    pointerReader(elf),
    loadSection(elf, ".rodata"),
    ...names.map((name) => loadSection(elf, name)),
  ]);
  // Packed relocations, which Alpine uses, leave each pointer's value in the data itself.
  const inPlace = (address: number): number => {
    const part = parts.find(
      (it) => address >= it.address && address + WORD_BYTES <= it.address + it.bytes.length,
    );
    return part ? readAddress(part.bytes, address - part.address) : 0;
  };
  const pointerAt = (address: number): number => relocated(address) ?? inPlace(address);
  const isConstant = (address: number): boolean =>
    address >= constants.address && address < constants.address + constants.bytes.length;
  return {
    pointerAt,
    isConstant,
    stringVia(address) {
      const start = pointerAt(address);
      return isConstant(start) ? stringAt(constants.bytes, start - constants.address, MAX_NAME_BYTES) : "";
    },
  };
}

/** A flag's variable is named just before the flag's name since JDK 16, and just after it until then. */
function flagsIn(image: Image, table: number): Map<string, number> {
  const flags = new Map<string, number>();
  const isNameFirst = image.isConstant(image.pointerAt(table));
  // Each flag's name is at the same place in its entry, so the first two names give the size of an entry.
  const isName = (at: number): boolean => /^[A-Z]\w+$/.test(image.stringVia(at));
  const first = table + WORD_BYTES;
  const size = [2, 3, 4, 5, 6, 7].map((words) => words * WORD_BYTES).find((bytes) => isName(first + bytes));
  for (let at = first; size && at < table + MAX_FLAG_TABLE_BYTES; at += size) {
    const name = image.stringVia(at);
    if (!name) break;
    if (WANTED_FLAG.test(name))
      flags.set(name, image.pointerAt(at + (isNameFirst ? WORD_BYTES : -WORD_BYTES)));
  }
  return flags;
}

function sizeIn(image: Image, table: number, type: string): number | undefined {
  for (let at = table, left = MAX_ENTRIES; left > 0; at += TYPE_ENTRY.size, left--) {
    const name = image.stringVia(at + TYPE_ENTRY.typeName);
    if (!name) break;
    if (name === type) return image.pointerAt(at + TYPE_ENTRY.typeSize);
  }
  return undefined;
}

async function exportedVariable(elf: ElfFile, name: string): Promise<number | undefined> {
  const [symbol] = await searchSymbols(elf, {
    prefix: name,
    limit: 1,
    tables: [".dynsym"],
    wanted: (kind) => kind === "data",
  });
  return symbol?.address;
}

export async function readVmStructs(elf: ElfFile): Promise<VmStructs> {
  const structs = await exportedVariable(elf, "gHotSpotVMStructs");
  const types = await exportedVariable(elf, "gHotSpotVMTypes");
  if (!structs)
    throw new TraceError("unsupported", "it is not HotSpot, since it does not export gHotSpotVMStructs");
  const image = await imageOf(elf);
  const entries = new Map<string, number>();
  for (let at = image.pointerAt(structs), left = MAX_ENTRIES; left > 0; at += ENTRY.size, left--) {
    const type = image.stringVia(at + ENTRY.typeName);
    if (!type) break;
    entries.set(`${type}::${image.stringVia(at + ENTRY.fieldName)}`, at);
  }
  const addressOf = (field: string): number | undefined => {
    const entry = entries.get(field);
    return (entry && image.pointerAt(entry + ENTRY.address)) || undefined;
  };
  const flagList = addressOf("JVMFlag::flags") ?? addressOf("Flag::flags");
  const flags = flagsIn(image, flagList ? image.pointerAt(flagList) : 0);
  return {
    addressOf,
    offsetSlotOf: (...fields) =>
      fields.flatMap((field) => entries.get(field) ?? []).map((at) => at + ENTRY.offset)[0],
    sizeOf: (type) => types && sizeIn(image, image.pointerAt(types), type),
    flagAddress: (flag) => flags.get(flag),
  };
}
