// How much throughput a saturated service loses while `why` watches it. The service has the last CPU to itself, and the
// tracer shares the others with the service's peers. bench/run gives all of them a network of their own.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { processesIn } from "../agent/linux/cgroups/subtree.ts";
import { sleep } from "../base/timing.ts";
import { type Language, ordersCommand, WARM_UP_ORDERS } from "../test/why/services.ts";
import { Cgroup, Running, TRACEGADGET, until, WORKLOADS } from "./support/processes.ts";
import { judgeCost, Results } from "./support/results.ts";

const PAIRS = 9;
/** This is `why`'s default. A round ends a little before the watch does, so that it holds none of the work of finishing. */
const WATCHED_ROUND_MS = 15_000 - 200;
const ROUND_ALONE_MS = 5000;
/** For this long, no gadget has stopped early. */
const ALL_GADGETS_MS = 1400;
const TARGET_PERCENT = 3;
const CONNECTIONS = 4;
const HEAP_MIB = 256;

const LAST_CPU = availableParallelism() - 1;
const ON_LAST_CPU = ["taskset", "--cpu-list", `${LAST_CPU}`];
const ON_OTHER_CPUS = ["taskset", "--cpu-list", `0-${LAST_CPU - 1}`];
const WITHOUT_OUTPUT = ["sh", "-c", 'exec "$@" >/dev/null', "sh"];
const SERVICE = "127.0.0.1:8000";
const LOAD = "127.0.0.1:9000";
const THROUGHPUT = "Orders a second";

type Round = Record<string, number> & { [THROUGHPUT]: number };

if (LAST_CPU < 1) throw new Error("this benchmark needs two CPUs");
for (const kind of ["net", "mnt"])
  if (readlinkSync(`/proc/self/ns/${kind}`) === readlinkSync(`/proc/${process.ppid}/ns/${kind}`))
    throw new Error("run this with `make bench PARTS=why`, which keeps its changes from the machine");

await using resources = new AsyncDisposableStack();
const selected = resources.use(new Cgroup("selected"));
const tracing = resources.use(new Cgroup("tracer"));
const results = new Results("A saturated service");

async function get<Answer>(url: string): Promise<Answer> {
  return (await (await fetch(`http://${url}`)).json()) as Answer;
}

const untilListening = (address: string): Promise<void> =>
  until(address, () => get(`${address}/stats`).then(Boolean, () => false));

async function startPeers(): Promise<void> {
  const folder = resources.adopt(mkdtempSync(`${tmpdir()}/tracegadget-bench-`), (it) =>
    rmSync(it, { recursive: true }),
  );
  writeFileSync(`${folder}/resolv.conf`, "nameserver 127.0.0.1\n");
  execFileSync("mount", ["--bind", `${folder}/resolv.conf`, "/etc/resolv.conf"]);
  execFileSync("ip", ["link", "set", "lo", "up"]);
  for (const role of [["load"], ["inventory"], ["resolver", "127.0.0.1"]])
    resources.use(new Running([...ON_OTHER_CPUS, `${WORKLOADS}/orders-peers`, ...role]));
  await Promise.all([LOAD, "127.0.0.1:9001", "127.0.0.1:9002"].map(untilListening));
}

/** This includes the tracer's processes that have ended. */
function tracerCpuMs(): number {
  return Number(/^usage_usec (\d+)/m.exec(readFileSync(`${tracing.path}/cpu.stat`, "utf8"))?.[1]) / 1000;
}

async function throughput(fromMs: number, toMs: number): Promise<number> {
  const { succeeded, failed } = await get<{ succeeded: number; failed: number }>(
    `${LOAD}/stats?fromMs=${fromMs}&toMs=${toMs}`,
  );
  if (failed > 0 || succeeded === 0) throw new Error(`${failed} orders failed and ${succeeded} succeeded`);
  return (1000 * succeeded) / (toMs - fromMs);
}

async function measureRoundAlone(): Promise<Round> {
  const fromMs = Date.now();
  await sleep(ROUND_ALONE_MS);
  return { [THROUGHPUT]: await throughput(fromMs, Date.now()) };
}

async function measureWatchedRound(): Promise<Round> {
  const [startedMs, cpuBeforeMs] = [Date.now(), tracerCpuMs()];
  const flags = ["--local", "--cgroup", selected.path, "-o", "json"];
  await using why = tracing.start([...ON_OTHER_CPUS, ...WITHOUT_OUTPUT, TRACEGADGET, "why", ...flags]);
  const hasEnded = (): boolean => (why.child.exitCode ?? why.child.signalCode) !== null;
  await until("the watch", () => why.stderr.includes("Watching") || hasEnded(), 5);
  const fromMs = Date.now();
  await sleep(WATCHED_ROUND_MS);
  const toMs = Date.now();
  await until("the tracer to end", () => hasEnded() && processesIn(tracing.path).length === 0);
  if (why.child.exitCode !== 0 || !why.stderr.includes("Watching"))
    throw new Error(`why failed: ${why.stderr}`);
  return {
    [THROUGHPUT]: await throughput(fromMs, toMs),
    "While all gadgets run": await throughput(fromMs, fromMs + ALL_GADGETS_MS),
    "While it starts": await throughput(startedMs, fromMs),
    "Start, ms": fromMs - startedMs,
    "Tracer in all, CPU ms": tracerCpuMs() - cpuBeforeMs,
  };
}

/** Gives, for each pair of rounds, the watched throughput as a multiple of the other. */
async function measureRatios(language: Language): Promise<number[]> {
  const command = ordersCommand(language, WORKLOADS, HEAP_MIB);
  await using _service = selected.start([...ON_LAST_CPU, ...WITHOUT_OUTPUT, ...command]);
  await untilListening(SERVICE);
  await get(`${LOAD}/configure?target=${SERVICE}&connections=${CONNECTIONS}`);
  const isWarm = async (): Promise<boolean> =>
    (await get<{ orders: number }>(`${SERVICE}/stats`)).orders >= 4 * WARM_UP_ORDERS[language];
  await until("the warm-up", isWarm, 200);

  const ratios: number[] = [];
  for (let pair = 0; pair < PAIRS; pair++) {
    // The order alternates, so that a steady drift of the machine's speed cancels.
    const earlier = pair % 2 === 0 ? await measureRoundAlone() : undefined;
    const watched = await measureWatchedRound();
    const alone = earlier ?? (await measureRoundAlone());
    results.add(`${language}, alone`, alone);
    results.add(`${language}, watched`, watched);
    ratios.push(watched[THROUGHPUT] / alone[THROUGHPUT]);
  }
  await get(`${LOAD}/configure`);
  return ratios;
}

await startPeers();
const ratios = new Map<Language, number[]>();
for (const language of ["java", "python", "go"] as const) ratios.set(language, await measureRatios(language));
results.print();
for (const [language, own] of ratios) {
  const percents = own.map((ratio) => 100 * (1 - ratio));
  judgeCost(`throughput that ${language} loses to why, %`, percents, TARGET_PERCENT);
}
