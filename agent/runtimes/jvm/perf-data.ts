// Reads PerfData, the counters that jstat shows, from a running JVM. perf-data.h does the same for the probes.
// Source, in OpenJDK: src/hotspot/share/runtime/perfMemory.hpp.
import { readAddress, stringAt } from "../../linux/elf/elf-file.ts";
import type { ProcessMemory } from "../reader.ts";

/** Offsets in `PerfDataPrologue` and `PerfDataEntry`. */
const PROLOGUE = { usedBytes: 8, firstEntry: 24, entries: 28, size: 32 };
const ENTRY = { length: 0, name: 4, data: 16, size: 20 };
const MAGIC = 0xcafec0c0;
const MAX_BYTES = 256 * 1024;
const MAX_NAME_BYTES = 64;

/** The first eight bytes of each entry, by the entry's name. A damaged entry ends the list. */
export function parsePerfData(bytes: Buffer): Map<string, number> {
  const counters = new Map<string, number>();
  if (bytes.length < PROLOGUE.size || bytes.readUInt32BE(0) !== MAGIC) return counters;
  let at = bytes.readUInt32LE(PROLOGUE.firstEntry);
  for (let left = bytes.readUInt32LE(PROLOGUE.entries); left > 0 && at + ENTRY.size <= bytes.length; left--) {
    const [length, data] = [bytes.readUInt32LE(at + ENTRY.length), at + bytes.readUInt32LE(at + ENTRY.data)];
    if (length < ENTRY.size) break;
    if (data + 8 <= bytes.length)
      counters.set(
        stringAt(bytes, at + bytes.readUInt32LE(at + ENTRY.name), MAX_NAME_BYTES),
        readAddress(bytes, data),
      );
    at += length;
  }
  return counters;
}

/** `pointer` is the address of `PerfMemory::_start` in the file. The map is empty under -XX:-UsePerfData. */
export async function readPerfData(memory: ProcessMemory, pointer: number): Promise<Map<string, number>> {
  const word = await memory.read(memory.bias + pointer, 8);
  const start = word && readAddress(word, 0);
  const prologue = start && (await memory.read(start, PROLOGUE.size));
  if (!start || !prologue) return new Map();
  const usedBytes = Math.min(PROLOGUE.size + prologue.readUInt32LE(PROLOGUE.usedBytes), MAX_BYTES);
  return parsePerfData((await memory.read(start, usedBytes)) ?? Buffer.alloc(0));
}
