import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { expect, it } from "vitest";
import { ElfFile } from "../../agent/linux/elf/elf-file.ts";
import { findFunction } from "../../agent/linux/elf/symbols.ts";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../../test/support/local-tracing.ts";
import {
  expectExactSizes,
  expectLoggedPauses,
  fetchedNode,
  loggedLoad,
  loggedPauses,
  PINNED_NODE,
  strippedCopy,
  summaryOfEvent,
  summaryOfLine,
} from "../../test/support/node-gc.ts";
import { eventually, start, temporaryFolder } from "../../test/support/programs.ts";

/** A probe is in every process that maps its file, and the tests themselves run on the pinned Node. */
function copyOfNode() {
  const copy = `${temporaryFolder()}/node`;
  copyFileSync(PINNED_NODE, copy);
  return copy;
}

/** A copy of Node that runs as usual, but whose symbol for the start of a pause names a function that never runs. */
async function nodeWithMisleadingSymbol() {
  await using handle = await open(PINNED_NODE);
  const elf = await ElfFile.read(handle);
  const [[real], [idle]] = await Promise.all([
    findFunction(elf, "_ZN2v88internal4Heap23DevToolsTraceEventScopeC1*"),
    findFunction(elf, "_ZN2v88internal8GCTracer15ResetForTestingEv"),
  ]);
  const extentOf = ({ address, size }) =>
    Buffer.from(BigUint64Array.of(BigInt(address), BigInt(size)).buffer);
  const bytes = readFileSync(PINNED_NODE);
  for (let at = elf.section(".symtab").offset; (at = bytes.indexOf(extentOf(real), at)) >= 0; )
    extentOf(idle).copy(bytes, at);
  const copy = `${temporaryFolder()}/node`;
  writeFileSync(copy, bytes, { mode: 0o755 });
  return copy;
}

it("reports each line of --trace-gc, for the main thread and for workers", async () => {
  await expectLoggedPauses([PINNED_NODE], "symbol");
});

it("gives the sizes to the byte in a stripped Node that goes by another name", async () => {
  await expectExactSizes([await strippedCopy(PINNED_NODE, `${temporaryFolder()}/server`)], "located");
});

it("traces Debian's libnode.so, and passes over its launcher", async () => {
  const trace = await expectLoggedPauses(
    ["chroot", fetchedNode("debian", "trixie"), "/usr/bin/node"],
    "symbol",
  );
  expect(trace.notices.at(-1).data.message).toMatch(/^tracing Node in \S+libnode\.so\.\d+ \(symbol\)$/);
});

it("attaches to a Node that is already running, and ignores its unselected twin", async () => {
  const cgroup = makeCgroup();
  // Without the memory reducer, a Node that waits never collects.
  const loads = [0, 1].map(() => loggedLoad([PINNED_NODE], "gated", ["--no-memory-reducer"]));
  const programs = [start(inCgroup(cgroup, loads[0].command)), start(loads[1].command)];
  await Promise.all(programs.map((program) => program.until(/waiting/)));
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  for (const { child } of programs) child.stdin.end("go\n");
  await Promise.all(programs.map(({ exited }) => exited));
  await trace.stop();

  const lines = loggedPauses(loads[0].readLog());
  const sinceGate = lines.slice(lines.findIndex(({ cause }) => cause === "testing") + 1);
  expect(trace.events.map(summaryOfEvent).sort()).toEqual(sinceGate.map(summaryOfLine).sort());
  expect(trace.lost).toBe(0);
});

it("counts the pauses that its probes miss as lost, and says so", async () => {
  const { command, readLog } = loggedLoad([await nodeWithMisleadingSymbol()], "together");
  const trace = await traceCommand("trace-gc", command);
  expect(trace.events).toEqual([]);
  expect(trace.lost).toBe(loggedPauses(readLog()).length);
  expect(trace.notices.map(({ data }) => data.reason)).toContain("Incomplete");
});

it.each([
  ["its arguments", (node) => [node, "--use-largepages=silent"]],
  ["NODE_OPTIONS", (node) => ["env", "NODE_OPTIONS=--use-largepages silent", node]],
])("leaves a Node unharmed that asks for large pages in %s", async (_, commandFor) => {
  const trace = await traceCommand("trace-gc", [...commandFor(copyOfNode()), "--expose-gc", "-e", "gc()"]);
  // Only the build for x86-64 can move its code.
  const { reason, message } = trace.notices.at(-1).data;
  expect(`${reason}: ${message}`).toMatch(
    process.arch === "x64" ? /^Unsupported: .*started with --use-largepages/ : /^Attached/,
  );
});

it("spares a Node with large pages that starts while its file is probed, and traces each of the others", async () => {
  const [node, cgroup] = [copyOfNode(), makeCgroup()];
  const collecting = (...flags) => [
    node,
    ...flags,
    "--expose-gc",
    "-e",
    'console.log("ready"); process.stdin.on("data", () => { gc(); console.log("done"); })',
  ];
  const first = start(inCgroup(cgroup, collecting()));
  await first.until(/ready/);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  const large = collecting("--use-largepages=silent");
  const later = [large, inCgroup(cgroup, large), inCgroup(cgroup, collecting())].map((argv) => start(argv));
  for (const program of later) await program.until(/ready/);
  const pidsOf = () => new Set(trace.events.map(({ proc }) => proc.pid));
  await eventually(async () => {
    for (const program of [first, ...later]) expect(await program.ask("")).toBe("done");
    expect([first, later[2]].map(({ child }) => pidsOf().has(child.pid))).toEqual([true, true]);
  });
  expect(pidsOf().size).toBe(process.arch === "x64" ? 2 : 3);
});

it("says nothing of the Node on which it runs itself and starts the command", async () => {
  const trace = await traceCommand("trace-gc", ["/usr/bin/python3", "-c", "import gc; gc.collect()"]);
  expect(new Set(trace.events.map(({ data }) => data.language))).toEqual(new Set(["python"]));
  const notices = trace.notices.filter(({ data }) => data.reason !== "Waiting");
  expect(notices.map(({ data }) => data.message)).toEqual([expect.stringMatching(/^tracing Python/)]);
});
