// Reads the main interpreter's count of collections from a running process. gc-stats.h reads the same counters for
// the probes, and explains how they are found.
import { readAddress } from "../../linux/elf/elf-file.ts";
import type { ProcessMemory } from "../reader.ts";
import {
  GENERATION_STATS_BYTES,
  GENERATIONS,
  type Layout,
  STATS_BYTES,
  type StatsLayout,
  WORD_BYTES,
} from "./layout.ts";

/** In every release that needs a search, the counters lie within this much of their owner's start. */
const SEARCHED_BYTES = 1024;
/** The sizes that a generation's list has, each with the distance from the pointer to the permanent list. */
const LISTS = [
  { bytes: 24, permanent: 8 },
  { bytes: 32, permanent: 8 },
  { bytes: 48, permanent: 16 },
];

function totalOf(stats: Buffer | undefined): number | undefined {
  if (!stats || stats.length < STATS_BYTES) return undefined;
  let total = 0;
  for (let generation = 0; generation < GENERATIONS; generation++)
    total += readAddress(stats, generation * GENERATION_STATS_BYTES);
  return total;
}

function searchStats(owner: Buffer, address: number): Buffer | undefined {
  for (let at = 0; at + WORD_BYTES <= owner.length; at += WORD_BYTES) {
    const distance = address + at - readAddress(owner, at);
    const list = LISTS.find(({ bytes }) => distance - (distance % WORD_BYTES) === GENERATIONS * bytes);
    if (list) return owner.subarray(at + list.permanent + list.bytes);
  }
  return undefined;
}

/** The items are running totals, so the largest is the latest. The index may be ahead of the item that it names. */
async function totalOfRings(
  memory: ProcessMemory,
  address: number,
  stats: StatsLayout,
): Promise<number | undefined> {
  const { generations = [], item_bytes: itemBytes = 1 } = stats;
  const rings = await memory.read(address, generations.at(-1)?.index ?? 0);
  if (!rings) return undefined;
  let total = 0;
  for (const { first, index } of generations) {
    let latest = 0;
    for (let at = first; at < index; at += itemBytes) latest = Math.max(latest, readAddress(rings, at));
    total += latest;
  }
  return total;
}

/** Gives undefined if the pointer changes meanwhile, since what it pointed to may then have been freed. */
async function throughPointer(
  memory: ProcessMemory,
  address: number,
  count: (target: number) => Promise<number | undefined>,
): Promise<number | undefined> {
  const pointer = await memory.read(address, WORD_BYTES);
  const target = pointer && readAddress(pointer, 0);
  if (!target || !Number.isSafeInteger(target)) return undefined;
  const total = await count(target);
  return (await memory.read(address, WORD_BYTES))?.equals(pointer) ? total : undefined;
}

async function countIn(
  memory: ProcessMemory,
  owner: number,
  stats: StatsLayout,
): Promise<number | undefined> {
  const address = owner + (stats.offset ?? 0);
  if (stats.place === "behindPointer")
    return throughPointer(memory, address, (rings) => totalOfRings(memory, rings, stats));
  if (stats.place === "staticVariable" || stats.place === "inInterpreter")
    return totalOf(await memory.read(address, STATS_BYTES));
  const bytes = await memory.read(owner, SEARCHED_BYTES);
  return totalOf(bytes && searchStats(bytes, owner));
}

/** `root` is the address in the file of _PyRuntime, or in Python 3.6 that of the counters. */
export function collectionCounter(
  root: number,
  { stats, thread }: Layout,
): (memory: ProcessMemory) => Promise<number | undefined> {
  return (memory) =>
    thread.main_interpreter === undefined
      ? countIn(memory, memory.bias + root, stats)
      : throughPointer(memory, memory.bias + root + thread.main_interpreter, (interpreter) =>
          countIn(memory, interpreter, stats),
        );
}
