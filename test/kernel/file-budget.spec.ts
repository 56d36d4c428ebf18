// What reading containers' files costs, and who pays.
import { closeSync, ftruncateSync, mkdirSync, openSync, readFileSync, writeSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { CpuAccount, ROUND_MS } from "../../agent/cluster/cpu-budget.ts";
import { FakeNode, helpers } from "../support/container-node.ts";
import { workload } from "../support/paths.ts";
import { eventually, temporaryFolder } from "../support/programs.ts";

const SYMBOL_TABLE_BYTES = 48 * 1024 * 1024;
const CALLS = { gadget: "test-calls", params: { file: "libhuge.so", function: "absent" } };

/** A sparse library with two million symbols, each of which nearly has the name that is looked for. */
function writeHugeLibrary(path) {
  const bytes = Buffer.alloc(4096);
  readFileSync(workload("libtick.so")).copy(bytes, 0, 0, 64);
  bytes.writeBigUInt64LE(64n, 40);
  for (const [offset, value] of [
    [56, 0],
    [60, 2],
    [62, 0],
  ])
    bytes.writeUInt16LE(value, offset);
  const names = "xbsent\0.symtab\0absent\0";
  bytes.write(names, 512);
  for (const [index, [name, offset, size]] of [
    [6, 512, names.length],
    [7, 4096, SYMBOL_TABLE_BYTES],
  ].entries()) {
    bytes.writeUInt32LE(name, 64 + 64 * index);
    bytes.writeUInt32LE(offset, 64 + 64 * index + 24);
    bytes.writeUInt32LE(size, 64 + 64 * index + 32);
  }
  const fd = openSync(path, "w");
  writeSync(fd, bytes);
  ftruncateSync(fd, 4096 + SYMBOL_TABLE_BYTES);
  closeSync(fd);
}

async function runHoarder(node, count) {
  const folder = temporaryFolder();
  for (let index = 0; index < count; index++) {
    mkdirSync(`${folder}/${index}`);
    writeHugeLibrary(`${folder}/${index}/libhuge.so`);
  }
  const script = `import mmap
maps = [mmap.mmap(file.fileno(), 4096, prot=mmap.PROT_READ | mmap.PROT_EXEC) for file in (open(f"${folder}/{n}/libhuge.so") for n in range(${count}))]
print("ready"); input()`;
  await node.run("hoarder", ["/usr/bin/python3", "-u", "-c", script]).until(/ready/);
}

function setBudget(cpuPerTrace) {
  vi.stubEnv("QUOTAS", JSON.stringify({ cpuPerTrace }));
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** By the kernel's own count. */
function cpuMs() {
  const { user, system } = process.threadCpuUsage();
  const ofHelpers = helpers().map(
    (pid) => Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0]) / 1e6,
  );
  return { main: (user + system) / 1000, helpers: ofHelpers.reduce((sum, ms) => sum + ms, 0) };
}

it.each([
  ["probes", CALLS],
  [
    "a listing",
    { gadget: "tplist", params: { library: "libhuge.so", kind: "functions", pattern: "absent" } },
  ],
])("charges the helpers' reading and the main thread's parsing for %s", async (_, spec) => {
  const node = new FakeNode();
  await runHoarder(node, 6);
  const before = cpuMs();
  const { tracer } = await node.trace(spec);
  const after = cpuMs();
  const [main, read, charged] = [
    after.main - before.main,
    after.helpers - before.helpers,
    tracer.meter.takeUserMs(),
  ];
  // The main thread has also loaded the program and run its event loop, which are free.
  expect(charged).toBeGreaterThan(read + main / 2);
});

it("slows a container with many huge files to half of the budget, says so, and stops without finishing", async () => {
  setBudget("100m");
  const node = new FakeNode();
  await runHoarder(node, 100);
  const startedMs = performance.now();
  const { tracer, dataOf } = await node.trace(CALLS);
  const examined = () => dataOf("notice", "hoarder").filter(({ reason }) => reason === "Unsupported").length;
  const atStart = tracer.meter.filesMs;
  await eventually(() => expect(tracer.meter.filesMs).toBeGreaterThan(atStart + 100));
  expect(tracer.coverage().problems).toContainEqual(
    expect.objectContaining({ pod: "hoarder", reason: "FilesThrottled" }),
  );
  await tracer.stop();
  const allowedMs = 0.05 * (5000 + performance.now() - startedMs);
  // The parsing that is under way is never cut short, so one file's cost may come on top.
  expect(tracer.meter.filesMs * (1 - 1 / Math.max(2, examined()))).toBeLessThan(allowedMs);
  expect(examined()).toBeLessThan(32);
});

it("names a container whose process maps too much code to list", async () => {
  const [node, path] = [new FakeNode(), `${temporaryFolder()}/${"x".repeat(250)}`];
  writeHugeLibrary(path);
  const script = `import ctypes, mmap, os
fd = os.open("${path}", os.O_RDONLY)
for _ in range(4000): ctypes.CDLL(None).mmap(None, 4096, mmap.PROT_READ | mmap.PROT_EXEC, mmap.MAP_PRIVATE, fd, None)
print("ready"); input()`;
  await node.run("mapper", ["/usr/bin/python3", "-u", "-c", script]).until(/ready/);
  const { problems } = await node.trace(CALLS);
  expect(problems()).toEqual({
    mapper: expect.stringMatching(/^Unsupported: .* mapped code is longer than 1 MiB/),
  });
});

it("starts trace-gc on six JVMs, of three builds, within the default budget", async () => {
  setBudget("500m");
  const node = new FakeNode();
  const builds = [workload("jre/bin/java"), workload("jre-symbols/bin/java"), "java"];
  const jvms = [...builds, ...builds].map((java, index) =>
    node.run(`jvm-${index}`, [java, "-Xmx32m", "-cp", workload(""), "GcLoad", "gated"]),
  );
  for (const jvm of jvms) await jvm.until(/waiting/);
  const { tracer, records } = await node.trace({ gadget: "trace-gc" });
  const spentMs = tracer.meter.takeUserMs();
  expect(tracer.coverage()).toMatchObject({ containers: { traced: 6 }, problems: [] });
  expect(records.filter(({ type, data }) => type === "notice" && data.reason !== "Attached")).toEqual([]);
  expect([spentMs > 0, new CpuAccount(0.5).charge(spentMs, ROUND_MS)]).toEqual([true, undefined]);
});
