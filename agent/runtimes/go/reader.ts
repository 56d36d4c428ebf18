// The reader `go`, which finds the sites and the facts for the programs in gc.h.
// Sources, in github.com/golang/go: src/runtime/mgc.go and proc.go.
import { TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { Build, RuntimeReader } from "../reader.ts";
import { runtimeFunctions, tooOld } from "./function-table.ts";
import { CYCLE_COUNT_BYTES, findGcVariables, type GcVariables } from "./gc-variables.ts";
import { releaseOf } from "./release.ts";
import { RuntimeCode } from "./runtime-code.ts";
import { stopReasons } from "./stop-reasons.ts";

const OLDEST_MINOR = 20;
/** test/runtimes/go.spec.ts checks each release up to this one. */
const NEWEST_VERIFIED_MINOR = 27;
/** Every Go program has one of these, however it was linked or stripped. */
const SECTIONS = [".go.buildinfo", ".gopclntab", ".data.rel.ro.gopclntab", ".go.module", ".noptrdata"];

const STOP = "stopTheWorldWithSema";
const RESTART = "startTheWorldWithSema";
const START_CYCLE = "(*gcControllerState).startCycle";
/** Since Go 1.22 the restart's arguments are the time, the stop's reason and when the stop began. */
const ARGUMENT_BYTES_WITH_START_TIME = 24;
/** This matches gc.h. */
const MAX_CALLS = 2;

const CAVEATS: Record<keyof GcVariables, string> = {
  phaseTimes: "durations are measured by the probes, and may differ a little from the runtime's own",
  heapSizes: "heap sizes are unknown",
  cycleCount: "its collections cannot be checked against the runtime's own count",
  memoryLimit: "GOMEMLIMIT is unknown",
};

const unfamiliar = (what: string): TraceError =>
  new TraceError("unsupported", `its Go runtime is not laid out as expected: ${what}`);

function entryOf(code: RuntimeCode, name: string): number {
  const found = code.find(name);
  if (!found) throw unfamiliar(`runtime.${name} was not found`);
  return found.address;
}

/**
 * Where the restart returns to when this function has asked for it. Finding the calls also proves that the table of
 * functions matches the code, so that its addresses are safe to probe.
 */
async function restartsBy(code: RuntimeCode, name: string): Promise<number[]> {
  const calls = await code.calls(code.closuresOf(name), RESTART);
  if (calls.length === 0 || calls.length > MAX_CALLS)
    throw unfamiliar(`runtime.${name} has ${calls.length} calls that restart the world`);
  return calls.map(({ end }) => end);
}

/** The kernel's return probes would crash a Go program, so ordinary probes go on the return instructions. */
async function findSites(code: RuntimeCode): Promise<Record<string, number[]>> {
  const returns = (await code.instructions(RESTART)).filter(({ flow }) => flow === "return");
  if (returns.length === 0) throw unfamiliar(`no return was found in runtime.${RESTART}`);
  return {
    stop: [entryOf(code, STOP)],
    start_cycle: [entryOf(code, START_CYCLE)],
    restart: [entryOf(code, RESTART)],
    restarted: returns.map(({ address }) => address),
  };
}

function cycleCounterAt(address: number): Build["countCollections"] {
  return async (memory) => (await memory.read(memory.bias + address, CYCLE_COUNT_BYTES))?.readUInt32LE(0);
}

async function read(elf: ElfFile): Promise<Build> {
  const release = await releaseOf(elf);
  if (release && release.minor < OLDEST_MINOR) throw tooOld(release.version);
  const code = new RuntimeCode(elf, await runtimeFunctions(elf));
  const sites = await findSites(code);
  const variables = await findGcVariables(code);
  const facts = {
    after_sweep_termination: await restartsBy(code, "gcStart"),
    after_unfinished_marking: await restartsBy(code, "gcMarkDone"),
    after_mark_termination: await restartsBy(code, "gcMarkTermination"),
    restart_has_start_time: (code.find(RESTART)?.argumentBytes ?? 0) >= ARGUMENT_BYTES_WITH_START_TIME,
    phase_times: variables.phaseTimes,
    heap_sizes: variables.heapSizes,
    cycle_count: variables.cycleCount,
    memory_limit: variables.memoryLimit,
    reasons: await stopReasons(elf, code),
  };
  const caveats = Object.entries(CAVEATS).flatMap(([name, caveat]) =>
    variables[name as keyof GcVariables] === undefined ? [caveat] : [],
  );
  return {
    version: release?.version,
    isVerified: release !== undefined && release.minor <= NEWEST_VERIFIED_MINOR,
    facts,
    sites: async (name) => sites[name] ?? [],
    caveats: () => caveats,
    countCollections: variables.cycleCount === undefined ? undefined : cycleCounterAt(variables.cycleCount),
  };
}

export const goReader: RuntimeReader = {
  recognises: async (elf) => SECTIONS.some((name) => elf.section(name)),
  read,
};
