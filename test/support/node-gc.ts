// Runs Node under trace-gc, and judges the events by V8's own log.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { traceCommand } from "./local-tracing.ts";
import { ROOT } from "./paths.ts";
import { succeed, temporaryFolder } from "./programs.ts";

const FOLDER = `${ROOT}/test/workloads/gc/node`;
const MIB = 2 ** 20;
const LINE =
  /^\[\d+:(?<isolate>0x[0-9a-f]+)[:\d]*\] +\d+ ms: (?<operation>[A-Z][A-Za-z -]+?)(?: \([a-z ]+\))* (?<before>[\d.]+) \S+ -> (?<after>[\d.]+) .*current mu = [^)]+\) (?<cause>[^;]+);/;

export const PINNED_NODE = `${ROOT}/node_modules/node-linux-${process.arch}/bin/node`;

/** The folder of a build that test/workloads/gc/node/fetch knows. It is fetched if it is missing. */
export const fetchedNode = (...what) => execFileSync(`${FOLDER}/fetch`, what, { encoding: "utf8" }).trim();

export async function strippedCopy(file, copy = `${temporaryFolder()}/node`) {
  await succeed(["strip", "--strip-all", file, "-o", copy]);
  return copy;
}

/**
 * Gives a command that runs the workload with V8's log in a file of its own, and a function that reads the log.
 * `node` is a command line. The workload is passed as text, so that it also runs in another root.
 */
export function loggedLoad(node, mode, flags = []) {
  const log = `${temporaryFolder()}/gc.log`;
  const options = ["--expose-gc", "--trace-gc", "--max-semi-space-size=2", ...flags];
  const source = readFileSync(`${FOLDER}/load.cjs`, "utf8");
  return {
    command: ["sh", "-c", `LOAD=${mode} exec "$@" >${log}`, "sh", ...node, ...options, "-e", source],
    readLog: () => readFileSync(log, "utf8"),
  };
}

/** Every line must be understood, or a pause could go missing from both sides. */
export function loggedPauses(log) {
  return log
    .split("\n")
    .slice(0, -1)
    .map((line) => LINE.exec(line)?.groups ?? expect.fail(`V8 logged something else: ${line}`));
}

/** C rounds an exact half to the even digit, and JavaScript rounds it up. */
function asLogged(bytes) {
  return (bytes % MIB === MIB / 4 ? (bytes - 1) / MIB : bytes / MIB).toFixed(1);
}

export const summaryOfLine = ({ operation, before, after, cause }) =>
  `${operation.startsWith("Mark") ? "full" : "young"} ${operation} ${before} -> ${after} ${cause}`;

export const summaryOfEvent = ({ data }) =>
  `${data.generation} ${data.operation} ${asLogged(data.heapBeforeBytes)} -> ${asLogged(data.heapAfterBytes)} ${data.cause}`;

/** Groups pauses by heap. The log and the events name a heap differently, so the groups are put in order of content. */
function byHeap(pauses, heapOf, summaryOf) {
  const textOf = (group) => group.map(summaryOf).join();
  return [...Map.groupBy(pauses, heapOf).values()].sort((a, b) => textOf(a).localeCompare(textOf(b)));
}

function expectUntroubled(trace, source, reasons = ["Attached"]) {
  expect(trace.lost).toBe(0);
  expect(trace.notices.map(({ data }) => data.reason).filter((it) => it !== "Waiting")).toEqual(reasons);
  for (const { data } of trace.events)
    expect(data).toMatchObject({ language: "node", kind: "pause", source });
}

/** Checks each thread's kinds, causes, sizes and limit against --trace-gc, and gives the trace. */
export async function expectLoggedPauses(node, source, { flags = [], reasons } = {}) {
  const { command, readLog } = loggedLoad(node, "together", flags);
  const trace = await traceCommand("trace-gc", command);
  const lines = byHeap(loggedPauses(readLog()), ({ isolate }) => isolate, summaryOfLine);
  const events = byHeap(trace.events, ({ proc }) => proc.tid, summaryOfEvent);
  expect(events.map((group) => group.map(summaryOfEvent))).toEqual(
    lines.map((group) => group.map(summaryOfLine)),
  );
  expectUntroubled(trace, source, reasons);
  expect(lines.flat().map(summaryOfLine)).toEqual(
    expect.arrayContaining(
      [/^young .* allocation failure$/, /^full .* testing$/].map((it) => expect.stringMatching(it)),
    ),
  );

  const reports = JSON.parse(/^reports (.*)$/m.exec(trace.stderr)[1]);
  const limits = events.flatMap((group) => [...new Set(group.map(({ data }) => data.heapMaxBytes))]);
  expect(limits.sort()).toEqual(reports.map(({ limit }) => limit).sort());

  // The log's durations include the probes' own time, and a thread may lose its CPU there. So a duration is judged by
  // what surely surrounds it, here, and by what surely lies inside it, in expectExactSizes.
  for (const { limit, forcedNs } of reports) {
    const { data } = trace.events.findLast(
      ({ data: it }) => it.heapMaxBytes === limit && it.generation === "full" && it.cause === "testing",
    );
    expect(data.durationNs).toBeLessThanOrEqual(forcedNs);
  }
  return trace;
}

/**
 * Checks the sizes to the byte against --trace-gc-nvp, and that every pause covers the phase that V8 timed inside it.
 * The workers run in turn, so the second's heap may lie where the first's did.
 */
export async function expectExactSizes(node, source) {
  const { command, readLog } = loggedLoad(node, "in-turn", ["--trace-gc-nvp"]);
  const trace = await traceCommand("trace-gc", command);
  const line = /pause=.*? (?:scavenge|mark)=([\d.]+) .*?(?:size_before|start_object_size)=(\d+) \w+=(\d+)/g;
  const inOrder = (pauses) => pauses.sort((a, b) => a.sizes.localeCompare(b.sizes) || a.ms - b.ms);
  const logged = inOrder(
    Array.from(readLog().matchAll(line), ([, ms, before, after]) => ({
      sizes: `${before} ${after}`,
      ms: Number(ms),
    })),
  );
  const traced = inOrder(
    trace.events.map(({ data }) => ({
      sizes: `${data.heapBeforeBytes} ${data.heapAfterBytes}`,
      ms: data.durationNs / 1e6,
    })),
  );
  expect(logged).not.toEqual([]);
  expect(traced.map(({ sizes }) => sizes)).toEqual(logged.map(({ sizes }) => sizes));
  expectUntroubled(trace, source);
  // The log rounds a phase to 0.1 ms.
  for (const [index, { ms }] of logged.entries()) expect(traced[index].ms).toBeGreaterThanOrEqual(ms - 0.05);
}
