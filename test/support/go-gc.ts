// Runs test/workloads/gc/go under trace-gc, and judges the events by the Go runtime's own figures.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { ElfFile } from "../../agent/linux/elf/elf-file.ts";
import { goReader } from "../../agent/runtimes/go/reader.ts";
import { inCgroup, makeCgroup, params, startTrace } from "./local-tracing.ts";
import { eventually, start, temporaryFolder } from "./programs.ts";

const MIB = 2 ** 20;
const GC_TRACE = /^gc (\d+) @.*: ([\d.+]+) ms clock, .* (\d+)->\d+->(\d+) MB, .* P( \(forced\))?$/gm;

/** Starts the workload. `perform` sends its commands, and gives its figures once it has done them all. */
export async function startGo(argv, env = {}) {
  const program = start(argv, { env: { ...process.env, GODEBUG: "gctrace=1", ...env } });
  await program.until(/^ready$/m);
  const reports = () => program.stderr.match(/^\{.*\}$/gm) ?? [];
  const perform = async (commands) => {
    const count = reports().length;
    program.child.stdin.write(`${commands}r`);
    await eventually(() => {
      if (reports().length === count) throw new Error(`no report yet: ${program.stderr.slice(-2000)}`);
    });
    return JSON.parse(reports().at(-1));
  };
  return { program, perform };
}

export const dataOfKind = (trace, kind) =>
  trace.events.map(({ data }) => data).filter((it) => it.kind === kind);
export const totalNs = (events) => events.reduce((sum, { durationNs }) => sum + durationNs, 0);

/** gctrace cuts each phase's milliseconds short, so the digits that it prints bound the cycle from both sides. */
function loggedCycles(log) {
  return [...log.matchAll(GC_TRACE)].map(([, , clock, before, after, forced]) => {
    const phases = clock.split("+");
    const leastNs = phases.reduce((sum, ms) => sum + Math.round(Number(ms) * 1e6), 0);
    const cutNs = phases.reduce((sum, ms) => sum + 10 ** (6 - (ms.split(".")[1]?.length ?? 0)), 0);
    return { leastNs, mostNs: leastNs + cutNs, sizes: [Number(before), Number(after)], isForced: !!forced };
  });
}

/** The workload allocates only before its first forced cycle, and waits for a timed one only after it. */
function expectCycles(cycles, log) {
  const logged = loggedCycles(log);
  const firstForced = logged.findIndex(({ isForced }) => isForced);
  const causes = logged.map(({ isForced }, index) => {
    if (isForced) return "forced";
    return index < firstForced ? "heap" : "time";
  });
  expect(new Set(causes)).toEqual(new Set(["heap", "time", "forced"]));
  expect(cycles.map(({ cause }) => cause)).toEqual(causes);
  expect(cycles.map((it) => [it.heapBeforeBytes, it.heapAfterBytes].map((n) => Math.floor(n / MIB)))).toEqual(
    logged.map(({ sizes }) => sizes),
  );
  for (const [index, { durationNs }] of cycles.entries()) {
    expect(durationNs).toBeGreaterThanOrEqual(logged[index].leastNs);
    expect(durationNs).toBeLessThan(logged[index].mostNs);
  }
}

/** Each cycle must follow one sweep termination and at least one mark termination, all with its cause. */
function expectOrder(trace) {
  const letters = { "GC sweep termination": "s", "GC mark termination": "m" };
  const steps = trace.events
    .filter(({ data }) => data.kind !== "safepoint")
    .map(({ data }) => `${data.kind === "cycle" ? "c" : letters[data.operation]}:${data.cause} `);
  expect(steps.join("")).toMatch(/^(?:s:(\w+) (?:m:\1 )+c:\1 )+$/);
}

function expectSafepoints(trace, truth, namesReasons) {
  const safepoints = dataOfKind(trace, "safepoint");
  const reasons = ["read mem stats", "all goroutines stack trace", "read mem stats"];
  expect(safepoints).toHaveLength(truth.otherStops);
  expect(safepoints.map(({ operation }) => operation)).toEqual(
    reasons.map((it) => (namesReasons ? it : null)),
  );
  for (const { durationNs, cause } of safepoints) expect([durationNs > 0, cause]).toEqual([true, null]);
}

/** Takes a program through every kind of collection and stop, beside a twin that is not selected. */
export async function expectExactGoEvents(
  path,
  { safepoints = false, limitMib, namesReasons = true, env } = {},
) {
  const cgroup = makeCgroup();
  const settings = { GOMEMLIMIT: limitMib ? `${limitMib}MiB` : "off", ...env };
  const [go, twin] = await Promise.all([startGo(inCgroup(cgroup, [path]), settings), startGo([path])]);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup, ...params({ safepoints })]);
  const [truth] = await Promise.all([go.perform("amsflt"), twin.perform("mf")]);
  await trace.stop();

  const [pauses, cycles] = [dataOfKind(trace, "pause"), dataOfKind(trace, "cycle")];
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Attached"]);
  expect({
    pauses: pauses.length,
    pauseTotalNs: totalNs(pauses),
    cycles: cycles.length,
    lost: trace.lost,
  }).toEqual({ pauses: truth.pauses, pauseTotalNs: truth.pauseTotalNs, cycles: truth.cycles, lost: 0 });
  expectCycles(cycles, go.program.stderr);
  expectOrder(trace);
  // Go 1.20 lacks this metric.
  if (truth.liveBytes > 0) expect(cycles.at(-1).heapAfterBytes).toBe(truth.liveBytes);
  if (safepoints) expectSafepoints(trace, truth, namesReasons);
  else expect(dataOfKind(trace, "safepoint")).toEqual([]);
  for (const { data } of trace.events)
    expect(data).toMatchObject({ language: "go", heapMaxBytes: limitMib ? limitMib * MIB : null });
  for (const { durationNs, throttledNs, runQueueNs } of pauses)
    expect(throttledNs + runQueueNs).toBeLessThanOrEqual(durationNs);
  return { events: trace.events, truth };
}

/** Copies a program, with each text replaced wherever it occurs by one that is no longer. */
export function alteredCopy(path, replacements) {
  const bytes = readFileSync(path);
  for (const [before, after] of replacements) {
    if (!bytes.includes(before)) throw new Error(`${path} lacks ${before}`);
    for (let at = -1; (at = bytes.indexOf(before, at + 1)) >= 0; ) bytes.write(after, at);
  }
  const copy = `${temporaryFolder()}/collect`;
  writeFileSync(copy, bytes, { mode: 0o755 });
  return copy;
}

export const elfOf = (bytes) =>
  ElfFile.open({
    size: bytes.length,
    read: async (offset, length) => bytes.subarray(offset, offset + length),
  });

/** Compares what the reader finds with the symbols and the debugging information, which it does not use. */
export async function expectFactsOfDebugInfo(path) {
  const readelf = (flag) =>
    execFileSync("readelf", ["-W", flag, path], { encoding: "utf8", maxBuffer: 2 ** 28 });
  const [symbols, types] = [readelf("--syms").split("\n"), readelf("--debug-dump=info")];
  const symbol = (name) =>
    Number(`0x${symbols.find((it) => it.endsWith(` runtime.${name}`)).split(/:? +/)[2]}`);
  const offset = (member) =>
    Number(new RegExp(`DW_AT_name .* ${member}\\n.*DW_AT_data_member_location:.* (\\d+)\\n`).exec(types)[1]);

  const build = await goReader.read(await elfOf(readFileSync(path)));
  expect(build.facts).toMatchObject({
    phase_times: symbol("work") + offset("tSweepTerm"),
    heap_sizes: symbol("work") + offset("heap0"),
    cycle_count: symbol("memstats") + offset("numgc"),
    memory_limit: symbol("gcController") + offset("memoryLimit"),
    restart_has_start_time: types.includes(" runtime.worldStop\n"),
  });
  expect(await Promise.all(["stop", "start_cycle", "restart"].map((site) => build.sites(site)))).toEqual(
    ["stopTheWorldWithSema", "(*gcControllerState).startCycle", "startTheWorldWithSema"].map((it) => [
      symbol(it),
    ]),
  );
  return build;
}
