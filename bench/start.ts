// From a command's start until its first output. Each table's subjects take turns, so each round gives one ratio.
import { execFileSync } from "node:child_process";
import { resolve } from "node:path";
import { bpftrace, ours, STORM_PATH, startStorm } from "./support/open-tracers.ts";
import { Cgroup, memoryMiBOf, Running, TRACEGADGET, WORKLOADS } from "./support/processes.ts";
import { judgeCost, Results } from "./support/results.ts";

const TIME = "Time, ms";
const MEMORY = "Peak memory, MiB";
/** bcc's shortest interval. */
const INTERVAL_MS = 1000;
/** The longest that a tool which is ready has to wait for an event. */
const EVENT_GAP_MS = 2;

type Measure = () => Promise<Record<string, number>>;

using cgroup = new Cgroup("selected");

function timeToLine(argv: string[], pattern: RegExp, lessMs = 0): Measure {
  return async () => {
    const startMs = performance.now();
    await using tool = new Running(argv);
    await tool.line(pattern);
    return { [TIME]: performance.now() - startMs - lessMs, [MEMORY]: memoryMiBOf(tool.pid, "VmHWM") };
  };
}

function wholeRun([command = "", ...args]: string[]): Measure {
  return () => {
    const startMs = performance.now();
    execFileSync(command, args);
    return Promise.resolve({ [TIME]: performance.now() - startMs });
  };
}

/** A first round fills the page cache and each tool's cache of compiled code, and does not count. */
async function compare(title: string, rounds: number, subjects: Record<string, Measure>): Promise<Results> {
  await new Results(title).interleave(subjects, 1);
  const results = new Results(title);
  await results.interleave(subjects, rounds);
  results.print();
  return results;
}

/** Sends a workload the same request again and again, so that it is at work before any tool starts. */
function keepAsking({ child }: Running, request: string, everyMs: number): Disposable {
  child.stdout?.resume();
  return setInterval(() => child.stdin?.write(`${request}\n`), everyMs);
}

/** The time runs until the first event is out, since bpftrace does not say when it has attached. */
async function compareGadget(): Promise<void> {
  await using storm = startStorm(cgroup);
  using _ = keepAsking(storm, `1 0 ${STORM_PATH}`, EVENT_GAP_MS);
  const argv = ours()(cgroup, storm.pid);
  const [gadget, afresh] = ["tracegadget run trace-open --local", "The same, with no saved bytecode"];
  const results = await compare("A gadget's start", 41, {
    [gadget]: timeToLine(argv, /dev.null/),
    // bpftrace must not hold its first line back.
    bpftrace: timeToLine([...bpftrace(cgroup, storm.pid), "-B", "line"], /dev.null/),
    [afresh]: timeToLine(["env", "NODE_DISABLE_COMPILE_CACHE=1", ...argv], /dev.null/),
  });
  judgeCost("a gadget's start, against bpftrace", results.ratios(gadget, ["bpftrace"], TIME), 1);
}

/** Both tools start their first interval once they have attached, so its length is subtracted. */
async function compareArgdist(): Promise<void> {
  const program = resolve(WORKLOADS, "ticker");
  await using ticker = cgroup.start([program]);
  using _ = keepAsking(ticker, "tick 3", 100);
  const firstHistogram = (...command: string[]): Measure =>
    timeToLine([...command, "-H", `p:${program}:tick(long number):u64:number`], /\*\*\*/, INTERVAL_MS);
  const [subject, peer] = ["tracegadget argdist", "bcc argdist"];
  const results = await compare("argdist's start", 41, {
    [subject]: firstHistogram(TRACEGADGET, "argdist", "--local", "--cgroup", cgroup.path),
    [peer]: firstHistogram("/usr/sbin/argdist-bpfcc", "-p", String(ticker.pid)),
  });
  judgeCost("argdist's start, against bcc", results.ratios(subject, [peer], TIME), 0.4);
  judgeCost("argdist's memory, against bcc", results.ratios(subject, [peer], MEMORY), 1 / 2);
}

async function compareHelp(): Promise<void> {
  const [subject, peer] = ["tracegadget --help", "Bare Node"];
  const results = await compare("A whole run", 41, {
    [subject]: wholeRun([TRACEGADGET, "--help"]),
    [peer]: wholeRun([process.execPath, "-e", ""]),
  });
  judgeCost("--help, against a bare Node", results.ratios(subject, [peer], TIME), 2.5);
}

await compareGadget();
await compareArgdist();
await compareHelp();
