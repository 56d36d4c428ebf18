// What a pause waited for, judged by the kernel's own files.
import { readdirSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cpuQuota, limitMemory } from "../../test/support/cgroup-limits.ts";
import { inCgroup, makeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start, temporaryFolder } from "../../test/support/programs.ts";

const MEMORY_BYTES = 512 * 2 ** 20;
const ONE_CPU = [
  "taskset",
  "--cpu-list",
  /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync("/proc/self/status", "utf8"))[1],
];

const java = (collector) => [
  workload("jre/bin/java"),
  "-Xms128m",
  "-Xmx128m",
  `-XX:+Use${collector}GC`,
  "-cp",
  workload(""),
  "Stops",
];
const sumOf = (events, ...fields) =>
  events.reduce((sum, { data }) => fields.reduce((it, name) => it + data[name], sum), 0);

async function startFilled(command) {
  const jvm = start(command);
  await jvm.until(/ready/);
  await jvm.ask("fill");
  return jvm;
}

async function collect(jvm, cgroup, times) {
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  for (let left = times; left > 0; left--) await jvm.ask("gc");
  const { events } = await trace.stop();
  expect(events).toHaveLength(times);
  return events;
}

it.each(["Serial", "G1"])(
  "puts %s's pauses down to the quota of a cgroup above the JVM's",
  async (collector) => {
    const cgroup = makeCgroup();
    const [quota, underMemoryLimit] = [cpuQuota(cgroup), limitMemory(cgroup, MEMORY_BYTES)];
    const jvm = await startFilled(underMemoryLimit(quota.enter(java(collector))));
    // A collection needs several times the 5 ms that this allows in each period.
    quota.set(50);
    const beforeNs = quota.throttledNs();
    const events = await collect(jvm, cgroup, 2);
    quota.set(10_000);
    const stoppedNs = sumOf(events, "durationNs", "timeToSafepointNs");
    expect(sumOf(events, "throttledNs")).toBeGreaterThan(0);
    expect(sumOf(events, "throttledNs")).toBeLessThanOrEqual(quota.throttledNs() - beforeNs);
    // The quota lets the JVM run for a twentieth of the time at most. How the rest is divided depends on the machine's load.
    expect(sumOf(events, "throttledNs", "runQueueNs") / stoppedNs).toBeGreaterThan(0.7);
    for (const { data } of events) {
      expect(data.throttledNs + data.runQueueNs).toBeLessThanOrEqual(
        data.durationNs + data.timeToSafepointNs,
      );
      expect(data).toMatchObject({ cpuLimitMillicores: 50, memoryLimitBytes: MEMORY_BYTES });
    }
  },
);

it("tells waiting behind other programs from throttling", async () => {
  const cgroup = makeCgroup();
  const jvm = await startFilled(inCgroup(cgroup, [...ONE_CPU, ...java("Serial")]));
  const tasks = `/proc/${jvm.child.pid}/task`;
  const vmThread = readdirSync(tasks).find(
    (id) => readFileSync(`${tasks}/${id}/comm`, "utf8") === "VM Thread\n",
  );
  const schedule = () => readFileSync(`${tasks}/${vmThread}/schedstat`, "utf8").split(" ").map(Number);
  for (let rivals = 0; rivals < 3; rivals++)
    start(inCgroup(cgroup, [...ONE_CPU, "sh", "-c", "while :; do :; done"]));
  const [ranBeforeNs, waitedBeforeNs] = schedule();
  const events = await collect(jvm, cgroup, 3);
  const [ranNs, waitedNs] = schedule();
  expect(sumOf(events, "throttledNs")).toBe(0);
  // Under Serial the VM thread does all of the work, so it either runs or waits for the whole of a pause.
  const [roundingNs, runQueueNs] = [1000 * events.length, sumOf(events, "runQueueNs")];
  expect(runQueueNs).toBeLessThanOrEqual(waitedNs - waitedBeforeNs + roundingNs);
  expect(runQueueNs / (sumOf(events, "durationNs") - (ranNs - ranBeforeNs))).toBeGreaterThan(0.5);
});

it("counts the page faults of a pause that waited for the disk", async () => {
  const script = `
import gc, mmap, os, resource, sys
gc.disable()
file = open(sys.argv[1], "w+b"); file.write(os.urandom(1 << 20)); file.flush(); os.fsync(file.fileno())
pages = mmap.mmap(file.fileno(), 0); pages.madvise(mmap.MADV_RANDOM)
class Reader:
    def __del__(self): pages[::65536]
cycle = Reader(); cycle.own = cycle; del cycle
faults = lambda: resource.getrusage(resource.RUSAGE_THREAD).ru_majflt
print("ready"); input()
os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
before = faults(); gc.collect(); print(faults() - before); input()`;
  const cgroup = makeCgroup();
  // The temporary folder may be in memory, and the build folder is not.
  const python = start(
    inCgroup(cgroup, ["/usr/bin/python3", "-u", "-c", script, `${temporaryFolder(workload(".."))}/pages`]),
  );
  await python.until(/ready/);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  const majorFaults = Number(await python.ask(""));
  expect(majorFaults).toBeGreaterThan(0);
  expect((await trace.stop()).events).toMatchObject([{ data: { majorFaults } }]);
});
