// Judges trace-gc's events by what CPython itself says about its collections.
import { mkdirSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { open } from "node:fs/promises";
import { expect } from "vitest";
import { ElfFile } from "../../agent/linux/elf/elf-file.ts";
import { cpythonReader } from "../../agent/runtimes/cpython/reader.ts";
import { expectWithin } from "./gc-truth.ts";
import { traceCommand } from "./local-tracing.ts";
import { ROOT, workload } from "./paths.ts";
import { start, succeed, temporaryFolder } from "./programs.ts";

export const LOAD = workload("gc_load.py");
export const script = (name) => `${ROOT}/test/workloads/gc/python/${name}.py`;

/** The line of JSON that a workload printed with this first key. */
const printed = (output, key) => JSON.parse(new RegExp(`^\\{"${key}".*$`, "m").exec(output)[0]);

export const pythonStats = (output) => printed(output, "collections");

/** Leaves out the incremental collector's marking steps, which CPython does not count. */
const counted = (events) => events.filter(({ data }) => data.collections !== 0);

export function statsOfEvents(events) {
  const stats = { collections: [0, 0, 0], collected: [0, 0, 0] };
  for (const { data } of counted(events)) {
    stats.collections[data.generation]++;
    stats.collected[data.generation] += data.collected;
  }
  return stats;
}

/**
 * The least and the most time that each of the last collections of `gc_load.py timed` can have taken, as `source`
 * measures it. The USDT probes always fire between the two calls of gc.callbacks. So does the collector's
 * function, until 3.13 moved those calls into it.
 */
export function timedCollections(output, source) {
  const { timed, minorVersion } = printed(output, "timed");
  const holdsCallbacks = source !== "usdt" && minorVersion >= 13;
  return timed.map(({ collected, finalizerNs, callbacksNs, callNs }) =>
    holdsCallbacks
      ? { collected, leastNs: callbacksNs, mostNs: callNs }
      : { collected, leastNs: finalizerNs, mostNs: callbacksNs },
  );
}

/** Copies a conda-forge interpreter through objcopy, to a place where it still finds its libraries. */
export async function changedPython(home, flags) {
  const folder = temporaryFolder();
  mkdirSync(`${folder}/bin`);
  symlinkSync(`${home}/lib`, `${folder}/lib`);
  await succeed(["objcopy", ...flags, realpathSync(`${home}/bin/python3`), `${folder}/bin/python3`]);
  return `${folder}/bin/python3`;
}

/** Traces a workload, and expects no loss and no complaint. */
async function traceCleanly(command, source) {
  const env = { ...process.env, INTERPRETER: command[0] };
  const trace = await traceCommand("trace-gc", command, [], { env });
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Waiting", "Attached"]);
  expect(trace.notices[1].data.message).toContain(`(${source})`);
  expect(trace.lost).toBe(0);
  for (const { data } of trace.events)
    expect(data).toMatchObject({ language: "python", kind: "pause", source });
  return trace;
}

/** Expects the counts of gc.get_stats() and the durations of gc.callbacks. Like the others here, it gives the events. */
export async function expectExactEvents(python, source) {
  const trace = await traceCleanly([python, LOAD, "timed"], source);
  const stats = pythonStats(trace.stderr);
  expect(Math.min(...stats.collections)).toBeGreaterThan(0);
  expect(statsOfEvents(trace.events)).toEqual(stats);

  const timed = timedCollections(trace.stderr, source);
  const last = counted(trace.events).slice(-timed.length);
  expect(last.map(({ data }) => data.collected)).toEqual(timed.map(({ collected }) => collected));
  for (const [index, bounds] of timed.entries()) expectWithin(last[index].data.durationNs, bounds);
  return trace.events;
}

function endOf(text, maxBytes) {
  const characters = [...text.toWellFormed()];
  if (Buffer.byteLength(text) <= maxBytes) return characters.join("");
  while (Buffer.byteLength(characters.join("")) > maxBytes) characters.shift();
  return `…${characters.join("")}`;
}

const triggerAt = ([file, line, name]) => `${endOf(file, 256)}:${line ?? "None"} in ${endOf(name, 128)}`;

/** Expects the places and the causes that gc.callbacks sees. Also gives its uncounted calls, and the marking steps. */
export async function expectExactTriggers(python, source, { hasCause }) {
  const trace = await traceCleanly([python, script("triggers")], source);
  const { seen } = printed(trace.stderr, "seen");
  const expected = seen
    .filter(({ isCounted }) => isCounted)
    .map(({ place, cause, generation }) => ({
      trigger: place && triggerAt(place),
      cause: hasCause ? cause : null,
      generation,
    }));
  expect(seen.filter(({ cause }) => cause === "heap")).not.toEqual([]);
  const first = trace.events.indexOf(counted(trace.events).at(-expected.length));
  const events = trace.events.slice(first);
  expect(counted(events).map(({ data }) => data)).toMatchObject(expected);
  return {
    events,
    marks: events.filter(({ data }) => data.collections === 0),
    uncounted: seen.filter(({ isCounted }) => !isCounted).map(({ place }) => triggerAt(place)),
  };
}

/** Expects each collection to be put down to the thread that ran it, while other threads ask for one too. */
export async function expectExactThreads(python, source) {
  const trace = await traceCleanly([python, script("threads")], source);
  expect(statsOfEvents(trace.events)).toEqual(pythonStats(trace.stderr));
  const { collectors } = printed(trace.stderr, "collectors");
  expect(new Set(collectors.map(([tid]) => tid)).size).toBeGreaterThan(1);
  const last = counted(trace.events).slice(-collectors.length);
  expect(last.map(({ proc, data }) => [proc.tid, data.generation, data.collected])).toEqual(collectors);
  return trace.events;
}

/** Expects exact counts through a fork, an exec, sub-interpreters and shutdown. */
export async function expectExactLifecycle(python, source, seconds = 0) {
  const trace = await traceCleanly([python, script("lifecycle"), String(seconds)], source);
  const expected = [0, 0, 0];
  for (const [, counts] of trace.stderr.matchAll(/counted (\[.*\])/g))
    for (const [generation, count] of JSON.parse(counts).entries()) expected[generation] += count;
  const logged = [...trace.stderr.matchAll(/gc: collecting generation (\d)/g)];
  expect(logged).not.toEqual([]);
  for (const [, generation] of logged) expected[generation]++;
  expect(statsOfEvents(trace.events).collections).toEqual(expected);
  return trace.events;
}

/** Expects the count that the agent polls to be that of gc.get_stats(). */
export async function expectExactCounter(python) {
  const program = start([python, script("on_request")]);
  await program.until(/ready/);
  const proc = `/proc/${program.child.pid}`;
  const code = /^(\w+)-\w+ r-xp (\w+) .* (\/\S*\/(?:lib)?python[^/]*)$/gm;
  const mappings = [...readFileSync(`${proc}/maps`, "utf8").matchAll(code)];
  const [, address, offset, path] = mappings.find((it) => it[3].includes("/libpython")) ?? mappings[0];
  await using file = await open(path);
  await using memory = await open(`${proc}/mem`);
  const elf = await ElfFile.read(file);
  const { countCollections } = await cpythonReader.read(elf);
  const bias = elf.biasOf({ start: Number(`0x${address}`), fileOffset: Number(`0x${offset}`) });
  const read = async (at, length) => (await memory.read(Buffer.alloc(length), 0, length, at)).buffer;
  for (const request of ["manual", "automatic", "manual"]) {
    const total = Number(await program.ask(request));
    expect(await countCollections({ bias, read })).toBe(total);
  }
}
