// From a command's start until it works.
import { execFileSync } from "node:child_process";
import { resolve } from "node:path";
import { bpftrace, type OpenTracer, ours, STORM_PATH, startStorm } from "./support/open-tracers.ts";
import { Cgroup, memoryMiBOf, Running, TRACEGADGET, WORKLOADS } from "./support/processes.ts";
import { judge, Results } from "./support/results.ts";

const TIME = "Time, ms";
const MEMORY = "Peak memory, MiB";
const INTERVAL_MS = 1000;

using cgroup = new Cgroup("selected");

async function timeToLine(argv: string[], pattern: RegExp, lessMs = 0): Promise<Record<string, number>> {
  const startMs = performance.now();
  await using tool = new Running(argv);
  await tool.line(pattern);
  return { [TIME]: performance.now() - startMs - lessMs, [MEMORY]: memoryMiBOf(tool.pid, "VmHWM") };
}

/** Until the first event is out, since bpftrace does not say when it has attached. */
async function firstOpen(command: OpenTracer): Promise<Record<string, number>> {
  await using storm = startStorm(cgroup);
  storm.child.stdin?.write(`100000 500 ${STORM_PATH}\n`);
  return await timeToLine(command(cgroup, storm.pid), /dev.null/);
}

/** Until the first histogram is out, less the interval that it covers. */
async function firstHistogram(
  command: (specifier: string, pid: number) => string[],
): Promise<Record<string, number>> {
  const program = resolve(WORKLOADS, "ticker");
  await using ticker = cgroup.start([program]);
  const ticking = setInterval(() => ticker.child.stdin?.write("tick 3\n"), 100);
  const specifier = `p:${program}:tick(long number):u64:number`;
  return await timeToLine(command(specifier, ticker.pid), /\*\*\*/, INTERVAL_MS).finally(() =>
    clearInterval(ticking),
  );
}

function wholeRun([command = "", ...args]: string[]): Promise<Record<string, number>> {
  const startMs = performance.now();
  execFileSync(command, args);
  return Promise.resolve({ [TIME]: performance.now() - startMs });
}

const results = new Results("Start");
await results.interleave(
  {
    "tracegadget argdist": () =>
      firstHistogram((specifier) => [
        TRACEGADGET,
        "argdist",
        "--local",
        "--cgroup",
        cgroup.path,
        "-H",
        specifier,
      ]),
    "bcc argdist": () =>
      firstHistogram((specifier, pid) => ["/usr/sbin/argdist-bpfcc", "-p", String(pid), "-H", specifier]),
    "tracegadget run trace-open --local": () => firstOpen(ours()),
    bpftrace: () => firstOpen(bpftrace),
    "tracegadget --help": () => wholeRun([TRACEGADGET, "--help"]),
    "Bare Node": () => wholeRun([process.execPath, "-e", ""]),
  },
  9,
);
results.print();
const ratio = (subject: string, peer: string, measure = TIME): number =>
  results.median(subject, measure) / results.median(peer, measure);
judge("argdist's start, against bcc", ratio("tracegadget argdist", "bcc argdist"), 1 / 4);
judge("argdist's memory, against bcc", ratio("tracegadget argdist", "bcc argdist", MEMORY), 1 / 2);
judge("a gadget's start, against bpftrace", ratio("tracegadget run trace-open --local", "bpftrace"), 1);
judge("--help, against a bare Node", ratio("tracegadget --help", "Bare Node"), 2.5);
