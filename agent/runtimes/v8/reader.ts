// Examines Node's executable or libnode.so for the probes of gc.h.
// https://github.com/nodejs/node/blob/v24.x/deps/v8/src/utils/version.cc
import { TraceError } from "../../../base/error.ts";
import { quote } from "../../../base/suggest.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { findFunction } from "../../linux/elf/symbols.ts";
import type { Build, RuntimeReader } from "../reader.ts";
import { locatedFunctions, namedFunctions, statisticSources } from "./functions.ts";
import { largePagesCheck } from "./large-pages.ts";
import { findCounter, findHeapLimit, findSizes } from "./layout.ts";
import { V8File } from "./v8-file.ts";

/** Deno and Bun imitate parts of Node's interface for addons, but neither has node::Start. */
const NODE_START = "_ZN4node5StartEiPPc";
const VERSION_TEXT = "_ZN2v88internal7Version15version_string_E";
/** The tested releases of Node, by the release of V8 that they hold. V8's is written here as 100 × major + minor. */
const NODE_RELEASES: Record<number, number> = {
  1001: 18,
  1002: 18,
  1008: 19,
  1103: 20,
  1108: 21,
  1204: 22,
  1209: 23,
  1306: 24,
};
/** V8 had no observable pauses before this release. */
const OLDEST_V8 = 1001;
const FIRST_WITH_MARK_COMPACT = 1008;
const FIRST_WITH_MINOR_MARK_SWEEP = 1107;

function unsupported(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

async function readVersion(file: V8File): Promise<{ text: string; release: number; address: number }> {
  const symbol = await file.symbol(VERSION_TEXT);
  const address = symbol && (await file.pointerAt(symbol.address));
  if (!address) throw unsupported("it has no symbol for V8's version");
  const text = await file.textAt(address);
  const [, major, minor] = /^(\d+)\.(\d+)[\d.]*-node[\w.]*$/.exec(text) ?? [];
  // Electron exports Node's functions too, but runs on Chromium's V8.
  if (!major) throw unsupported(`its V8 ${quote(text)} is not one of Node's`);
  const release = Number(major) * 100 + Number(minor);
  if (release < OLDEST_V8) throw unsupported(`its V8 ${text} is older than that of Node 18`);
  return { text, release, address };
}

async function read(elf: ElfFile): Promise<Build> {
  const file = new V8File(elf);
  const { text, release, address } = await readVersion(file);
  const sources = await statisticSources(file);
  const named = await namedFunctions(file);
  const functions = named ?? (await locatedFunctions(file, sources, address));
  const sizes =
    sources.sizeOfObjects && (await findSizes(file, functions.sizeRecorders, sources.sizeOfObjects));
  const counter = await findCounter(file, functions.counters);
  const limit = functions.heapLimit && (await findHeapLimit(file, functions.heapLimit));
  const method = named ? "symbol" : "located";
  const sites = { [`${method}_start`]: functions.pauseStart, [`${method}_end`]: functions.pauseEnd };
  const node = NODE_RELEASES[release];
  return {
    version: node ? `${node} (V8 ${text})` : `V8 ${text}`,
    isVerified: node !== undefined,
    facts: {
      size_before_offset: sizes?.[0],
      size_after_offset: sizes?.[1],
      count_offset: counter,
      limit,
      full_name: release >= FIRST_WITH_MARK_COMPACT ? "Mark-Compact" : "Mark-sweep",
      minor_name: release >= FIRST_WITH_MINOR_MARK_SWEEP ? "Minor Mark-Sweep" : "Minor Mark-Compact",
    },
    async sites(name) {
      const site = sites[name];
      if (!site) throw unsupported("it has no symbols for V8's collector");
      return [site.address];
    },
    checkLaunch: largePagesCheck(elf),
    caveats: () => [
      ...(sizes ? [] : ["the heap's sizes cannot be read in this build"]),
      ...(limit ? [] : ["the heap's limit cannot be read in this build"]),
      ...(counter ? [] : ["the events cannot be checked against V8's own count in this build"]),
    ],
  };
}

export const v8Reader: RuntimeReader = {
  checksLaunches: true,
  // A statically linked program exports nothing, so the target accepts one by its name.
  recognises: async (elf) =>
    !elf.section(".dynstr") || (await findFunction(elf, NODE_START, [".dynsym"])).length > 0,
  read,
};
