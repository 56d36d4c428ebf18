// What profile-cpu costs at its default rate, and how soon its stacks are right.
import { spawnSync } from "node:child_process";
import { closeSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { native } from "../agent/linux/native/native.ts";
import { sleep } from "../base/timing.ts";
import { judgeStacks } from "../test/stacks/judge.ts";
import { FIVE, type Shop } from "../test/stacks/shops.ts";
import { Cgroup, cpuMsOf, Running, until, WORKLOADS } from "./support/processes.ts";
import { Profiler } from "./support/profiler.ts";
import { judge, judgeCost, Results } from "./support/results.ts";

const ROUNDS = 3;
const SWAPS = 30;
const TARGET_PERCENT = 1;
const TARGET_MIB = 120;

const INTERRUPTED = "Time in interrupts, %";
const FIRST = "First right stack, s";
const BPF = "BPF time, % of the program's";
const ON_LAST_CPU = ["taskset", "--cpu-list", `${availableParallelism() - 1}`];
const FRAME_POINTERS = ["--param", "unwind=false"];
const SHOPS: Record<string, Shop> = {
  Java: FIVE.java,
  Python: FIVE.python,
  Node: FIVE.node,
  Go: FIVE.go,
  C: FIVE.c,
};

type Measures = Record<string, number>;

await using resources = new AsyncDisposableStack();
const selected = resources.use(new Cgroup("selected"));
const unselected = resources.use(new Cgroup("unselected"));

const profile = (...flags: string[]): Profiler =>
  new Profiler("profile-cpu", selected, ["--top", "0", ...flags]);

async function startShop({ command }: Shop): Promise<Running> {
  const shop = selected.start(command);
  await shop.ask("starting 1 20");
  return shop;
}

async function growthOver(ms: number, read: () => number[]): Promise<number[]> {
  const before = read();
  await sleep(ms);
  return read().map((value, index) => value - (before[index] ?? 0));
}

/** The program is at work before the command starts, as in an incident. */
async function firstRightStack(shop: Shop): Promise<Measures> {
  await using program = await startShop(shop);
  program.child.stdin?.write("worker 100000 37\n");
  const startMs = performance.now();
  await using profiler = profile("--param", "interval=100ms");
  await profiler.untilReady();
  const readyMs = performance.now();
  await profiler.until("a right stack", () => judgeStacks(shop, "worker", profiler.rows).rightNs > 0);
  const rightMs = performance.now();

  using statistics = new DisposableStack();
  statistics.adopt(native.enableBpfStatistics(), closeSync);
  const [programMs = 0, bpfMs = 0] = await growthOver(1500, () => [cpuMsOf(program.pid), profiler.bpfMs]);
  if (bpfMs === 0) throw new Error("the kernel reports no time for the gadget's program");
  return {
    [FIRST]: (rightMs - startMs) / 1000,
    "Of which after Ready, s": (rightMs - readyMs) / 1000,
    [BPF]: (100 * bpfMs) / programMs,
  };
}

async function firstStackByFramePointers(): Promise<Measures> {
  await using program = await startShop(FIVE.c);
  program.child.stdin?.write("worker 100000 37\n");
  const startMs = performance.now();
  await using profiler = profile("--param", "interval=100ms", ...FRAME_POINTERS);
  await profiler.until("a stack", () => profiler.rows.length > 0);
  return { [FIRST]: (performance.now() - startMs) / 1000 };
}

async function measureStart(): Promise<Results> {
  const results = new Results("Profiling one busy thread");
  const subjects = Object.entries(SHOPS).map(([name, shop]) => [name, () => firstRightStack(shop)] as const);
  const peer = "C with unwind=false, to any stack";
  await results.interleave({ ...Object.fromEntries(subjects), [peer]: firstStackByFramePointers }, ROUNDS);
  results.print();
  const slowest = Math.max(...Object.keys(SHOPS).map((name) => results.median(name, FIRST)));
  console.log(
    `The slowest takes ${(slowest / results.median(peer, FIRST)).toFixed(1)} times as long as unwind=false`,
  );
  return results;
}

/** This time is not taken from the program, unless the node has no idle CPU. */
async function measureOwnCpu(): Promise<void> {
  const results = new Results("Profiling one busy Java thread, % of a core");
  await using program = await startShop(FIVE.java);
  program.child.stdin?.write("worker 100000 37\n");
  const percentsWith = (flags: string[]) => async (): Promise<Measures> => {
    await using profiler = profile(...flags);
    await profiler.untilReady();
    await sleep(3000);
    const [agentMs = 0, unwinderMs = 0] = await growthOver(5000, () => [
      profiler.agentCpuMs,
      profiler.unwinderCpuMs,
    ]);
    return { Agent: agentMs / 50, Unwinder: unwinderMs / 50 };
  };
  await results.interleave(
    { tracegadget: percentsWith([]), "With unwind=false": percentsWith(FRAME_POINTERS) },
    ROUNDS,
  );
  results.print();
}

type Sampler = (pid: number) => Promise<AsyncDisposable | undefined>;

const ours =
  (...flags: string[]): Sampler =>
  async () => {
    const profiler = profile(...flags);
    await profiler.untilReady();
    return profiler;
  };

const perf =
  (method: string): Sampler =>
  async (pid) => {
    const flags = `-e cpu-clock -F 99 --call-graph ${method} --no-bpf-event --no-buildid -o /dev/null -p ${pid}`;
    const recorder = new Running(["perf", "record", ...flags.split(" ")]);
    const holdsEvent = (fd: string): boolean => {
      const path = `/proc/${recorder.pid}/fd/${fd}`;
      return spawnSync("readlink", [path], { encoding: "utf8" }).stdout.includes("perf_event");
    };
    await until("perf", () => readdirSync(`/proc/${recorder.pid}/fd`).some(holdsEvent), 100);
    return recorder;
  };

async function interruptedBy(sampler: Sampler): Promise<Measures> {
  await using program = selected.start([...ON_LAST_CPU, `${WORKLOADS}/interruptions`]);
  await program.ask("1");
  await using _sampling = await sampler(program.pid);
  await program.ask("500");
  return { [INTERRUPTED]: Number(await program.ask("1500")) };
}

/** Gives the percentage of a thread's time that our samples take, with their timer's interrupt. */
async function measureInterrupts(): Promise<number> {
  const results = new Results("A loop that reads the clock");
  const samplers: Record<string, Sampler> = {
    "No profiler": () => Promise.resolve(undefined),
    tracegadget: ours(),
    "tracegadget with unwind=false": ours(...FRAME_POINTERS),
    "perf record --call-graph dwarf": perf("dwarf"),
  };
  const subjects = Object.entries(samplers).map(
    ([name, sampler]) => [name, () => interruptedBy(sampler)] as const,
  );
  await results.interleave(Object.fromEntries(subjects), ROUNDS);
  results.print();
  return results.median("tracegadget", INTERRUPTED) - results.median("No profiler", INTERRUPTED);
}

/** As in jvm.ts, two JVMs do the same work at the same time on one CPU, and swap roles. */
async function measureThroughput(): Promise<number[]> {
  const java = [
    ...ON_LAST_CPU,
    `${WORKLOADS}/jre/bin/java`,
    "-Xms256m",
    "-Xmx256m",
    "-cp",
    WORKLOADS,
    "Allocate",
  ];
  await using first = selected.start(java);
  await using second = selected.start(java);
  await using profiler = profile();
  await profiler.untilReady();
  const turnMs = async (jvm: Running): Promise<number> => {
    const beforeMs = cpuMsOf(jvm.pid);
    await jvm.ask("go");
    return cpuMsOf(jvm.pid) - beforeMs;
  };
  const ratio = async (profiled: Running, other: Running): Promise<number> => {
    writeFileSync(`${selected.path}/cgroup.procs`, String(profiled.pid));
    writeFileSync(`${unselected.path}/cgroup.procs`, String(other.pid));
    const [profiledMs, otherMs] = await Promise.all([turnMs(profiled), turnMs(other)]);
    return profiledMs / otherMs;
  };
  const losses: number[] = [];
  // The first few swaps warm the JVMs up.
  for (let swap = -3; swap < SWAPS; swap++) {
    const product = (await ratio(first, second)) * (await ratio(second, first));
    if (swap >= 0) losses.push(100 * (1 - 1 / Math.sqrt(product)));
  }
  if (!JSON.stringify(profiler.rows).includes("Allocate.main"))
    throw new Error("the JVMs gave no Java frames");
  return losses;
}

const isLoaded = (mapId: number): boolean =>
  spawnSync("/usr/sbin/bpftool", ["map", "show", "id", `${mapId}`]).status === 0;

async function measureMemory(): Promise<void> {
  const results = new Results("Memory with all five programs, MiB");
  await using stack = new AsyncDisposableStack();
  const programs = await Promise.all(
    Object.values(SHOPS).map(async (shop) => stack.use(await startShop(shop))),
  );
  const work = (): Promise<unknown> => Promise.all(programs.map((program) => program.ask("worker 1 127")));
  const record = (subject: string, profiler: Profiler): void => {
    const parts = {
      "Unwinder's peak": profiler.unwinderMiB("VmHWM"),
      "BPF maps": profiler.mapsMiB,
      "Agent's peak": profiler.agentPeakMiB,
    };
    const sum = Object.values(parts).reduce((all, part) => all + part);
    results.add(subject, { ...parts, Sum: sum, "Unwinder at the end": profiler.unwinderMiB("VmRSS") });
  };

  const profiler = stack.use(new AsyncDisposableStack());
  const unwinding = profiler.use(profile());
  await unwinding.untilReady();
  for (let turn = 0; turn < 4; turn++) await work();
  const isRight = (shop: Shop): boolean => judgeStacks(shop, "worker", unwinding.rows).rightNs > 0;
  if (!Object.values(SHOPS).every(isRight)) throw new Error("some program has no right stack");
  record("tracegadget", unwinding);
  const [pids, maps] = [unwinding.unwinders, unwinding.mapIds];
  await profiler.disposeAsync();

  await using plain = profile(...FRAME_POINTERS);
  await plain.untilReady();
  await work();
  record("With unwind=false", plain);
  results.print();
  const added = results.median("tracegadget", "Sum") - results.median("With unwind=false", "Sum");
  judge("memory that unwinding adds, MiB", added, TARGET_MIB);
  const left = pids.filter((pid) => existsSync(`/proc/${pid}`)).length + maps.filter(isLoaded).length;
  judge(
    "processes and maps that are left afterwards, or run for unwind=false",
    left + plain.unwinders.length,
    0,
  );
}

const start = await measureStart();
const sampleOfC = await measureInterrupts();
const losses = await measureThroughput();
await measureOwnCpu();
await measureMemory();

const bpfPercents = Object.keys(SHOPS).map((name) => start.median(name, BPF));
const dearest = sampleOfC + Math.max(...bpfPercents) - start.median("C", BPF);
judge("throughput lost, from the interrupt and the slowest language's BPF time, %", dearest, TARGET_PERCENT);
judgeCost("throughput that a selected JVM loses beside an unselected one, %", losses, TARGET_PERCENT);
