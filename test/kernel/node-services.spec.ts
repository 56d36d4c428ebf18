// What a node's traces share, and that none of them is worse off for it.
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { mappedFiles, openMappedFile } from "../../agent/files/process-files.ts";
import { hostScope } from "../../agent/local/local-scope.ts";
import { bpfObjectsOf } from "../support/bpf-objects.ts";
import { FakeNode } from "../support/container-node.ts";
import { workload } from "../support/paths.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";

const ticksIn = (file) => ({ gadget: "test-usdt", params: { file } });
const argumentsOf = (trace, pod) => trace.dataOf("event", pod).map(({ argument }) => argument);
const probedFilesOf = ({ tracer }) => tracer.coverage().attachments.map(({ file }) => file);

/** A copy of the library that no other test has probed. */
function newLibrary(name = "libtick.so") {
  const path = `${temporaryFolder()}/${name}`;
  copyFileSync(workload("libtick.so"), path);
  return path;
}

async function runTicker(node, pod) {
  const ticker = node.run(pod, [workload("ticker")]);
  await ticker.ask("semaphore");
  return ticker;
}

/** A raised semaphore shows only that the first site is being probed, so this waits for the trace's own word. */
async function loadAndTick(ticker, trace, library, ticks) {
  await ticker.ask(`load ${library}`);
  await eventually(() => expect(probedFilesOf(trace)).toContain(library));
  await ticker.ask(`tick ${ticks}`);
}

/** How many programs of each of these names this process holds, according to bpftool. */
async function countPrograms(...names) {
  const ids = bpfObjectsOf(process.pid).flatMap((it) => /^prog (\d+)/.exec(it)?.[1] ?? []);
  const shown = await Promise.all(ids.map((id) => succeed(["/usr/sbin/bpftool", "prog", "show", "id", id])));
  return names.map((name) => shown.filter(({ stdout }) => stdout.includes(`name ${name} `)).length);
}

/** Keeps the engine, which runs in this thread, from reading anything meanwhile. */
function blockUntil(isDone) {
  for (
    const endMs = Date.now() + 60_000;
    !isDone();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
  )
    expect(Date.now()).toBeLessThan(endMs);
}

it("loads one mapping watch and one inspector for all traces, and keeps them until the last ends", async () => {
  const node = new FakeNode();
  const [a, b] = [await runTicker(node, "a"), await runTicker(node, "b")];
  const [first, second] = await Promise.all(
    ["a", "b"].map((pod) => node.trace(ticksIn("libtick.so"), [pod])),
  );
  expect(await countPrograms("fired", "mapped_in_tree", "backing_inode")).toEqual([2, 1, 1]);

  await loadAndTick(a, first, newLibrary(), 2);
  await first.tracer.stop();
  await loadAndTick(b, second, newLibrary(), 3);
  await second.tracer.stop();
  expect([argumentsOf(first, "a"), argumentsOf(second, "b")]).toEqual([
    [1, 2],
    [1, 2, 3],
  ]);
  expect(second.records.filter(({ k8s }) => k8s?.podName !== "b")).toEqual([]);
  expect(bpfObjectsOf(process.pid)).toEqual([]);
});

it.each(["starts", "selects the pod"])(
  "tells a trace that %s later of files that another has dealt with",
  async (how) => {
    const [node, library] = [new FakeNode(), newLibrary()];
    // Each ticker takes two lines and ends, so no scan of the running processes can find the library.
    const shell = node.run("app", [
      "/bin/bash",
      "-c",
      `while read -r first; do { echo "$first"; read -r second; echo "$second"; } | setpriv --pdeathsig KILL ${workload("ticker")} >/dev/null; echo ended; done`,
    ]);
    await node.trace(ticksIn("libother.so"));
    let late = how === "starts" ? undefined : await node.trace(ticksIn("libtick.so"), []);
    // The first trace has no use for the library, so the kernel is told to stop reporting it.
    for (let round = 0; round < 3; round++) await shell.ask(`load ${library}\nsemaphore`);

    if (late) late.select(["app"]);
    else late = await node.trace(ticksIn("libtick.so"));
    await eventually(() => expect(late.problems().app).toMatch(/^Waiting/));
    shell.child.stdin.write(`load ${library}\n`);
    await eventually(() => expect(probedFilesOf(late)).toContain(library));
    await shell.ask("tick 3");
    await late.tracer.stop();
    expect(argumentsOf(late, "app")).toEqual([1, 2, 3]);
  },
);

it("scans a container again if it floods the watch, and still hears of its neighbour's files", async () => {
  const [node, folder] = [new FakeNode(), temporaryFolder()];
  const [floodersLibrary, neighboursLibrary] = [newLibrary(), newLibrary()];
  const flooder = node.run("flooder", [
    "/usr/bin/python3",
    "-uc",
    `import ctypes, mmap
print("ready"); input()
with open("${newLibrary("libnoise.so")}") as file:
    for _ in range(20000): mmap.mmap(file.fileno(), 4096, prot=mmap.PROT_READ | mmap.PROT_EXEC).close()
ctypes.CDLL("${floodersLibrary}"); open("${folder}/flooded", "w"); input()`,
  ]);
  await flooder.until(/ready/);
  const neighbour = await runTicker(node, "neighbour");
  const traces = await Promise.all(
    ["flooder", "neighbour"].map((pod) => node.trace(ticksIn("libtick.so"), [pod])),
  );
  expect(node.scans).toEqual({ flooder: 1, neighbour: 1 });

  flooder.child.stdin.write("\n");
  blockUntil(() => existsSync(`${folder}/flooded`));
  neighbour.child.stdin.write(`load ${neighboursLibrary}\n`);
  blockUntil(() => /r-xp .*libtick/.test(readFileSync(`/proc/${neighbour.child.pid}/maps`, "utf8")));

  await eventually(() => expect(traces.map(probedFilesOf)).toEqual([[floodersLibrary], [neighboursLibrary]]));
  expect(node.scans.flooder).toBeGreaterThan(1);
  expect(node.scans.neighbour).toBe(1);
});

it("holds one table of a file's symbols for all who borrow it, and none afterwards", async () => {
  const ticker = await runTicker(new FakeNode(), "app");
  const resources = new AsyncDisposableStack();
  const names = await new NodeServices(hostScope()).stackNames.use(resources);
  const borrow = async (name) => {
    const mapping = (await mappedFiles(ticker.child.pid)).find(({ path }) => path.includes(name));
    const file = resources.use(await openMappedFile(mapping));
    return names.borrowTable(file, file.access);
  };
  const [first, second, other] = [await borrow("libc.so"), await borrow("libc.so"), await borrow("ticker")];
  expect(first.some[0].bytes).toBeGreaterThan(other.all.bytes);
  expect(second.some === first.some).toBe(true);
  for (const table of [first, second]) table.giveBack();
  expect((await borrow("libc.so")).some === first.some).toBe(false);
  await resources.disposeAsync();
});
