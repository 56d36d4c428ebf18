// trace-oomkill against the memory cgroup's own count of kills, and the statuses with which the programs end.
import { existsSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { limitMemory } from "../support/cgroup-limits.ts";
import { makeCgroup, startTrace } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { run, start } from "../support/programs.ts";
import { differences } from "./support/differences.ts";
import { FOLDERS } from "./support/observe.ts";

const LIMIT = 96 * 2 ** 20;
const python = (script) => ["/usr/bin/python3", "-S", "-u", "-c", script];
const prefer = (score) => ["sh", "-c", `echo ${score} >/proc/self/oom_score_adj && exec "$@"`, "sh"];

/** By the name of their main thread. Each needs more than the limit. Most allocate it in a thread other than the main one. */
const GREEDY = {
  python3: python("import threading; threading.Thread(target=lambda: b'x' * 2 ** 30).start()"),
  MainThread: [
    process.execPath,
    "-e",
    'new (require("worker_threads").Worker)("Buffer.alloc(2 ** 30, 1)", { eval: true })',
  ],
  java: [`${workload("jre")}/bin/java`, "-Xms1g", "-XX:+AlwaysPreTouch", "-XX:+UseParallelGC", "-version"],
  "redis-server": [`${FOLDERS.REDIS}/bin/redis-server`, "--test-memory", "1024"],
  dd: ["dd", "if=/dev/zero", "of=/dev/null", "bs=1G", "count=1"],
  leaderless: [workload("leaderless")],
};

function killsIn(folder) {
  const file = ["memory.oom_control", "memory.events"].map((name) => `${folder}/${name}`).find(existsSync);
  return Number(/^oom_kill (\d+)/m.exec(readFileSync(file, "utf8"))[1]);
}

it("reports each process that the cgroup counts and that ends by the kill, and no other", async () => {
  const cgroup = makeCgroup();
  const limited = limitMemory(cgroup, LIMIT);
  const trace = await startTrace("trace-oomkill", ["--cgroup", cgroup]);
  const ends = [];
  for (const [index, [comm, argv]] of Object.entries(GREEDY).entries()) {
    const score = 100 + index;
    ends.push({ comm, score, end: await run(limited([...prefer(score), ...argv]), { input: "gorge\n" }) });
  }

  // The victim sleeps without its main thread, while a process that survives reaches the limit.
  const holder =
    "import ctypes, threading, time; held = b'x' * (60 << 20); threading.Thread(target=time.sleep, args=[600]).start(); print('ready'); ctypes.CDLL(None).syscall(EXIT, 0)";
  const exitThread = process.arch === "x64" ? 60 : 93;
  const victim = start(limited([...prefer(1000), ...python(holder.replace("EXIT", exitThread))]));
  await victim.until(/ready/);
  const survivor = await run(
    limited(python("import time; kept = [time.sleep(0.002) or b'x' * 2 ** 20 for _ in range(50)]")),
  );
  ends.push(
    { comm: "python3", score: 1000, end: await victim.exited },
    { comm: "python3", score: 0, end: survivor },
  );

  // The kernel sends these a SIGKILL too: one for its CPU time, and one as the first of its PID namespace ends.
  const others = [
    await run(limited(["sh", "-c", "ulimit -t 1; while :; do :; done"])),
    await run(limited(["unshare", "--pid", "--fork", "sh", "-c", "sleep 600 &"])),
  ];
  expect(others.map(({ code }) => code)).toEqual(["SIGKILL", 0]);

  const { events, lost } = await trace.stop();
  const killed = ends.filter(({ end }) => end.code === "SIGKILL");
  expect(killed.length).toBeGreaterThan(Object.keys(GREEDY).length);
  expect(
    differences(
      events.map(({ proc, data }) => [proc.pid, proc.comm, data.oomScoreAdj, data.limitBytes]),
      killed.map(({ end, comm, score }) => [end.child.pid, comm, score, LIMIT]),
    ),
  ).toEqual([]);
  expect([events.length, lost]).toEqual([killsIn(limited.folder), 0]);
});
