// Finds the variables of CoreCLR's collector, by how its x86-64 code uses them. The file holds two copies of the
// collector, workstation and server. Each has a `do_pre_gc` and a `do_post_gc`, which log members of its `settings`.
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/gc/gc.cpp
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/gc/gcpriv.h
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/gc/gcconfig.cpp
import { TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { FunctionIndex, loadSection } from "../../linux/elf/function-index.ts";
import { type Use, usesBetweenCalls } from "./variable-uses.ts";

const TEXTS = {
  begin: "{ =========== BEGINGC %d",
  end: "========== ENDGC %d",
  heapLimit: "System.GC.HeapHardLimit\0",
};
const MAX_USERS = 8;
const MAX_FUNCTION_BYTES = 65_536;
/** `settings` takes about 100 bytes. */
const MAX_SETTINGS_BYTES = 256;
/** As in gc.h. */
const MAX_RECORDS = 16;
/** The position of a setting's value among the arguments of a `ConfigurationValueFunc`. */
const VALUE_ARGUMENT = 4;

/** The members of `struct dotnet_collector` in gc.h, which explains them. */
type Collector = {
  index: number;
  generation: number;
  reason: number;
  is_concurrent: number;
  total_pause: number;
  records: number[];
  is_server: boolean;
};

export interface CollectorCode {
  /** The entries of both `do_pre_gc`. */
  entries: number[];
  collectors: Collector[];
  heapLimit: number | undefined;
}

/** A function that uses one of the texts. */
interface User {
  entry: number;
  uses: Use[];
  /** The uses that prepare the call to which the text is passed. */
  besideText: Use[];
}

function doubt(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

function variablesOf(uses: Use[], isWanted: (use: Use) => boolean): number[] {
  return [...new Set(uses.filter(isWanted).map(({ variable }) => variable))].sort((a, b) => a - b);
}

function only<Item>(items: Item[], what: string): Item {
  const [item, ...others] = items;
  if (item === undefined || others.length > 0) throw doubt(`it has ${items.length} candidates for ${what}`);
  return item;
}

/** Searches the code once for all the texts, because the process runs untraced meanwhile. */
async function usersOfTexts(elf: ElfFile): Promise<(text: string) => User[]> {
  const constants = await loadSection(elf, ".rodata");
  const [code, index] = await Promise.all([loadSection(elf, ".text"), FunctionIndex.of(elf)]);
  const addressOf = (text: string): number => {
    const at = constants.bytes.indexOf(text);
    return at < 0 ? Number.NaN : constants.address + at;
  };
  const loads = index.loadsOf(Object.values(TEXTS).map(addressOf).filter(Number.isFinite));
  return (text) => {
    const address = addressOf(text);
    const users = new Set(loads.filter(({ to }) => to === address).map(({ from }) => index.rangeAt(from)));
    return (users.size > MAX_USERS ? [] : [...users]).flatMap((range) => {
      if (!range?.startsLikeCall || range.start < code.address) return [];
      const start = range.start - code.address;
      const bytes = code.bytes.subarray(start, start + Math.min(range.end - range.start, MAX_FUNCTION_BYTES));
      const stretches = usesBetweenCalls(bytes, range.start);
      const besideText = stretches.find((uses) => uses.some(({ variable }) => variable === address));
      return besideText ? [{ entry: range.start, uses: stretches.flat(), besideText }] : [];
    });
  };
}

/** Both messages are given `gc_index`, `condemned_generation` and `reason`, which lie in memory in that order. */
function loggedBy({ besideText }: User): Pick<Collector, "index" | "generation" | "reason"> {
  const loadsOf = (size: number): number[] =>
    variablesOf(besideText, ({ kind, bytes }) => kind === "load" && bytes === size);
  const index = only(loadsOf(8), "the number of a collection");
  const [generation = 0, reason = 0, ...others] = loadsOf(4);
  if (others.length > 0 || generation <= index || reason === 0 || reason > index + MAX_SETTINGS_BYTES)
    throw doubt("its collector logs something other than a generation and a reason");
  return { index, generation, reason };
}

function collectorOf(begin: User, ends: User[]): Collector {
  const logged = loggedBy(begin);
  const end = only(
    ends.filter((user) => JSON.stringify(loggedBy(user)) === JSON.stringify(logged)),
    "the end of a collection",
  );
  // Of the members that lie between the generation and the reason, do_pre_gc reads only `concurrent`.
  const between = variablesOf(
    begin.uses,
    ({ variable }) => variable > logged.generation && variable < logged.reason,
  );
  // do_post_gc adds the pause to `total_suspended_time`, and then works out a percentage from it.
  const converted = variablesOf(end.uses, ({ kind }) => kind === "convert");
  const totals = variablesOf(
    end.uses,
    ({ kind, bytes, variable }) => kind === "sum" && bytes === 8 && converted.includes(variable),
  );
  return {
    ...logged,
    is_concurrent: only(between, "the mark of a background collection"),
    total_pause: only(totals, "the total of its pauses"),
    // Constants lie below the code, and variables above it.
    records: variablesOf(end.uses, ({ kind, variable }) => kind === "address" && variable > end.entry).slice(
      0,
      MAX_RECORDS,
    ),
    // Only the server collector reaches its heap through a pointer, since it has several.
    is_server: begin.uses.some(({ kind }) => kind === "follow"),
  };
}

/** `GC.GetConfigurationVariables` is told the limit that the collector has worked out, beside the setting's name. */
function heapLimitIn(users: User[]): number | undefined {
  const [limit, ...others] = variablesOf(
    users.flatMap(({ besideText }) => besideText),
    ({ kind, bytes, argument }) => kind === "load" && bytes === 8 && argument === VALUE_ARGUMENT,
  );
  return others.length > 0 ? undefined : limit;
}

/** Throws an "unsupported" error unless the code leaves no doubt. */
export async function findCollectors(elf: ElfFile): Promise<CollectorCode> {
  const usersOf = await usersOfTexts(elf);
  const [begins, ends] = [usersOf(TEXTS.begin), usersOf(TEXTS.end)];
  if (begins.length !== 2) throw doubt(`it starts collections in ${begins.length} functions instead of two`);
  const collectors = begins.map((begin) => collectorOf(begin, ends));
  only(
    collectors.filter(({ is_server }) => is_server),
    "the server collector",
  );
  return {
    entries: begins.map(({ entry }) => entry),
    collectors,
    heapLimit: heapLimitIn(usersOf(TEXTS.heapLimit)),
  };
}
