// Finds the functions of V8's collector: by name where the file has their symbols, and otherwise by their strings.
// https://github.com/nodejs/node/blob/v24.x/deps/v8/src/heap/heap.cc
// https://github.com/nodejs/node/blob/v24.x/deps/v8/src/heap/gc-tracer.cc
// https://github.com/nodejs/node/blob/v24.x/deps/v8/include/v8-statistics.h
import { TraceError } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import * as arm64 from "../../linux/elf/arm64-references.ts";
import * as x86 from "../../linux/elf/x86-references.ts";
import { argument, baseOf, distance, numberIn, type Value } from "./dry-run/value.ts";
import type { FunctionCode, V8File } from "./v8-file.ts";

const HEAP = "_ZN2v88internal4Heap";
const CONSTANT_HEAP = "_ZNK2v88internal4Heap";
const TRACER = "_ZN2v88internal8GCTracer";
const GET_HEAP_STATISTICS = "_ZN2v87Isolate17GetHeapStatisticsE";
/** Offsets in v8::HeapStatistics, which is public, and so fixed by the addons that are compiled against it. */
const STATISTICS = { usedHeapSize: 32, heapSizeLimit: 40 };
/** The functions of gc-tracer.cc take up about 50 KB, and linkers keep them together. */
const TRACER_REACH_BYTES = 96 * 1024;
const MAX_CANDIDATES = 12;

/**
 * The functions whose results the exported Isolate::GetHeapStatistics reports, as the file's code calls them. In a
 * library that may be through a stub or a pointer.
 */
export interface StatisticSources {
  sizeOfObjects: Value | undefined;
  maxReserved: Value | undefined;
}

export interface CollectorFunctions {
  /** The constructor of Heap::DevToolsTraceEventScope. It runs as a pause starts, and is given the cause as text. */
  pauseStart: FunctionCode;
  /** GCTracer::StopObservablePause. */
  pauseEnd: FunctionCode;
  /** Among these are GCTracer::StartInSafepoint and StopInSafepoint, which note the heap's size. */
  sizeRecorders: FunctionCode[];
  /** Among these is Heap::GarbageCollectionPrologueInSafepoint, which counts the collection. */
  counters: FunctionCode[];
  /** Heap::MaxReserved. */
  heapLimit: FunctionCode | undefined;
}

export async function namedFunctions(file: V8File): Promise<CollectorFunctions | undefined> {
  const all = async (...names: string[]): Promise<FunctionCode[]> =>
    (await Promise.all(names.map((name) => file.symbol(name)))).filter((symbol) => symbol !== undefined);
  const [pauseStart, pauseEnd] = await all(
    `${HEAP}23DevToolsTraceEventScopeC1EPS1_PKcS5_`,
    `${TRACER}19StopObservablePauseE`,
  );
  if (!pauseStart || !pauseEnd) return undefined;
  return {
    pauseStart,
    pauseEnd,
    sizeRecorders: await all(`${TRACER}16StartInSafepointE`, `${TRACER}15StopInSafepointE`),
    counters: await all(`${HEAP}36GarbageCollectionPrologueInSafepointE`),
    heapLimit:
      (await file.symbol(`${CONSTANT_HEAP}11MaxReservedE`)) ?? (await file.symbol(`${HEAP}11MaxReservedE`)),
  };
}

async function functionsAround(file: V8File, addresses: number[]): Promise<FunctionCode[]> {
  const found: FunctionCode[] = [];
  for (const address of addresses.slice(0, MAX_CANDIDATES)) {
    if (found.some((it) => address >= it.address && address < it.address + it.size)) continue;
    const code = await file.functionAround(address);
    if (code) found.push(code);
  }
  return found;
}

/** Where searches start: one address in the collector's code, and one among V8's strings. */
interface Landmarks {
  code: number;
  text: number;
}

async function addressOfText(file: V8File, text: string, near: number): Promise<number | undefined> {
  for await (const { bytes, address } of file.piecesNear(".rodata", near)) {
    const at = bytes.indexOf(`${text}\0`);
    if (at >= 0) return address + at;
  }
  return undefined;
}

/** The functions that use a string, in the nearest piece of code that has any. */
async function nearestUsers(file: V8File, text: string, near: Landmarks): Promise<FunctionCode[]> {
  const address = await addressOfText(file, text, near.text);
  if (address === undefined) return [];
  for await (const code of file.piecesNear(".text", near.code)) {
    const uses = (file.elf.arch === "x64" ? x86 : arm64)
      .addressLoads(code, [address])
      .map(({ from }) => from);
    if (uses.length > 0) return functionsAround(file, uses);
  }
  return [];
}

function onlyOne(functions: FunctionCode[], role: string): FunctionCode {
  if (functions[0] && functions.length === 1) return functions[0];
  throw new TraceError("unsupported", `it is stripped, and ${functions.length} functions look like ${role}`);
}

/** The scope's constructor and destructor both name this category of trace events. Only one fills in the object. */
async function locatePauseStart(file: V8File, near: Landmarks): Promise<FunctionCode> {
  const constructors: FunctionCode[] = [];
  for (const user of await nearestUsers(file, "devtools.timeline,v8", near)) {
    const { stores } = await file.dryRun(user);
    if (stores.some(({ address }) => distance(address, argument(0)) === 0)) constructors.push(user);
  }
  return onlyOne(constructors, "the start of a pause");
}

async function callersNear(file: V8File, callee: number, near: number): Promise<number[]> {
  const section = file.elf.section(".text");
  if (!section) return [];
  const { bytes, address } = await file.read(section, near - TRACER_REACH_BYTES, near + TRACER_REACH_BYTES);
  const calls = (await disassemblerFor(file.elf.arch)).possibleCalls(bytes, address, callee);
  return calls.sort((a, b) => Math.abs(a - near) - Math.abs(b - near));
}

export async function statisticSources(file: V8File): Promise<StatisticSources> {
  const symbol = await file.symbol(GET_HEAP_STATISTICS);
  const stores = symbol ? (await file.dryRun(symbol)).stores : [];
  const calleeFor = (offset: number): Value | undefined => {
    const source = baseOf(stores.find(({ address }) => distance(address, argument(1)) === offset)?.value);
    return source?.kind === "result" ? source.callee : undefined;
  };
  return {
    sizeOfObjects: calleeFor(STATISTICS.usedHeapSize),
    maxReserved: calleeFor(STATISTICS.heapSizeLimit),
  };
}

/** A compiler may copy either function into their common caller, whose entry is neither end of the pause. */
async function checkSeparate(file: V8File, start: FunctionCode, end: FunctionCode): Promise<void> {
  const disassembler = await disassemblerFor(file.elf.arch);
  const calls = async ({ address, size }: FunctionCode, callee: FunctionCode): Promise<boolean> =>
    disassembler.possibleCalls(await file.elf.codeAt(address, size), address, callee.address).length > 0;
  if (start.address === end.address || (await calls(start, end)) || (await calls(end, start)))
    throw new TraceError("unsupported", "the compiler has merged the functions that start and end a pause");
}

export async function locatedFunctions(
  file: V8File,
  sources: StatisticSources,
  versionAddress: number,
): Promise<CollectorFunctions> {
  const [sizeOfObjects, maxReserved] = [numberIn(sources.sizeOfObjects), numberIn(sources.maxReserved)];
  const near = { code: sizeOfObjects ?? 0, text: versionAddress };
  const pauseStart = await locatePauseStart(file, near);
  const pauseEnd = onlyOne(await nearestUsers(file, "V8.GC_Heap_Stats", near), "the end of a pause");
  await checkSeparate(file, pauseStart, pauseEnd);
  const sizeReads =
    sizeOfObjects === undefined ? [] : await callersNear(file, sizeOfObjects, pauseEnd.address);
  return {
    pauseStart,
    pauseEnd,
    sizeRecorders: await functionsAround(file, sizeReads),
    counters: await nearestUsers(file, "V8.GC_HEAP_PROLOGUE_SAFEPOINT", near),
    heapLimit: maxReserved === undefined ? undefined : await file.functionAround(maxReserved),
  };
}
