// The hook on system calls that a node's traces share. The VM tests cover its form at kernel functions.
import { mkdirSync, readFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { Dispatcher } from "../../agent/attach/syscalls/dispatcher.ts";
import { native } from "../../agent/linux/native/native.ts";
import { FakeNode } from "../support/container-node.ts";
import { inCgroup, makeCgroup, removeCgroup, startTrace } from "../support/local-tracing.ts";
import { ROOT, TRACEGADGET } from "../support/paths.ts";
import { hooksOf } from "../support/process-hooks.ts";
import { eventually, run, succeed, temporaryFolder } from "../support/programs.ts";
import { buildFailingCalls, expectSharedHooks } from "../vm/syscall-hooks.ts";

const OPENER = `import os, sys
print("ready")
for line in sys.stdin:
    try: os.open(line.strip(), 0)
    except OSError: print("done")`;
const FAILED_OPENS = { gadget: "trace-open", params: { failedOnly: true }, bufferSize: "64Ki" };

const callHooks = () => hooksOf(process.pid).filter((hook) => hook.startsWith("sys_"));
const pathsOf = (trace, pod) => trace.dataOf("event", pod).map(({ path }) => path);
const warningsOf = ({ records }) =>
  records.filter(({ data }) => data?.reason === "Warning").map(({ data }) => data.message);

function setEnvironment(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

function sharingNode() {
  setEnvironment("TRACEGADGET_SYSCALL_HOOKS", "shared");
  return new FakeNode();
}

async function startPython(node, pod, script = OPENER) {
  const program = node.run(pod, ["/usr/bin/python3", "-Suc", script]);
  await program.until(/ready/);
  return program;
}

it("serves ten traces and four gadgets from one hook, and charges each trace its own time", async () => {
  const { code, stdout } = await succeed([
    process.execPath,
    "test/vm/syscall-hooks-guest.ts",
    "shared",
    "9",
    await buildFailingCalls(temporaryFolder()),
  ]);
  const arch = process.arch === "x64" ? "amd64" : "arm64";
  expectSharedHooks({ code, output: stdout }, { hook: "sys_exit", copies: 9, arch });
});

it("adds a second hook for the 32nd trace, and gives a free slot's next trace nothing of the last one's", async () => {
  const node = sharingNode();
  const [a, b] = [await startPython(node, "a"), await startPython(node, "b")];
  const traces = [];
  for (let count = 0; count < 31; count++) traces.push(await node.trace(FAILED_OPENS, ["a"]));
  expect(callHooks()).toEqual(["sys_exit"]);
  traces.push(await node.trace(FAILED_OPENS, ["a"]));
  expect(callHooks()).toEqual(["sys_exit", "sys_exit"]);
  await a.ask("/first");
  const [leaver] = traces.splice(7, 1);
  await leaver.tracer.stop();
  const successor = await node.trace(FAILED_OPENS, ["b"]);
  await a.ask("/second");
  await b.ask("/third");
  await Promise.all([...traces, successor].map(({ tracer }) => tracer.stop()));
  expect(traces.map((it) => pathsOf(it, "a"))).toEqual(traces.map(() => ["/first", "/second"]));
  expect([pathsOf(leaver, "a"), pathsOf(successor, "a"), pathsOf(successor, "b")]).toEqual([
    ["/first"],
    [],
    ["/third"],
  ]);
});

it("hooks calls' entries only while some trace wants them", async () => {
  const node = sharingNode();
  await startPython(node, "app");
  await node.trace(FAILED_OPENS);
  const paired = await Promise.all(["trace-io", "trace-dns"].map((gadget) => node.trace({ gadget })));
  expect(callHooks()).toEqual(["sys_enter", "sys_exit"]);
  for (const { tracer } of paired) await tracer.stop();
  expect(callHooks()).toEqual(["sys_exit"]);
});

it("does not take a later call's exit for that of a call during which the pod was deselected", async () => {
  const node = sharingNode();
  const script = `import os
print("ready")
for size in 101, 102, 103, 104: os.read(0, size); print("done")`;
  const app = await startPython(node, "app", script);
  const waitsIn = (size) =>
    eventually(() =>
      expect(readFileSync(`/proc/${app.child.pid}/syscall`, "utf8").split(" ")[3]).toBe(
        `0x${size.toString(16)}`,
      ),
    );
  await waitsIn(101);
  const trace = await node.trace({ gadget: "trace-syscalls", filter: 'data.name == "read"' });
  for (const [size, pods] of [
    [102, []],
    [103, ["app"]],
    [104, ["app"]],
  ]) {
    await app.ask("");
    await waitsIn(size);
    trace.select(pods);
  }
  await app.ask("");
  await trace.tracer.stop();
  // The read of 102 bytes ended while the pod was not selected, and that of 103 began then.
  expect(trace.dataOf("event", "app").map(({ args }) => JSON.stringify(args).match(/\b10\d\b/)?.[0])).toEqual(
    ["104"],
  );
});

it("follows a selected cgroup to a depth at which the hook leaves the verdict to the trace", async () => {
  setEnvironment("TRACEGADGET_SYSCALL_HOOKS", "shared");
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-open", ["--cgroup", selected, "--param", "failedOnly=true"]);
  for (const [top, path] of [
    [other, "/unselected"],
    [selected, "/selected"],
  ]) {
    const deep = top + "/below".repeat(12);
    mkdirSync(deep, { recursive: true });
    await run(inCgroup(deep, ["/bin/busybox", "cat", path]));
    await eventually(() => removeCgroup(`${top}/below`));
  }
  await trace.stop();
  expect(trace.events.map(({ data }) => data.path)).toEqual(["/selected"]);
});

it("leaves a released gadget, which declares no calls, on a hook of its own", async () => {
  setEnvironment("TRACEGADGET_GADGET_PATH", `${ROOT}/test/released`);
  const node = sharingNode();
  await startPython(node, "app");
  await node.trace(FAILED_OPENS);
  await node.trace({ gadget: "released-exec" });
  expect(callHooks()).toEqual(["sys_exit", "sys_exit"]);
});

it("still traces, and says so, if a fake fault keeps the shared hook from loading", async () => {
  const fake = vi.spyOn(Dispatcher, "load").mockRejectedValue(new Error("a fake refusal"));
  onTestFinished(() => fake.mockRestore());
  const node = sharingNode();
  const app = await startPython(node, "app");
  const trace = await node.trace(FAILED_OPENS);
  await app.ask("/missing");
  await trace.tracer.stop();
  expect(pathsOf(trace, "app")).toEqual(["/missing"]);
  expect(warningsOf(trace)).toEqual([expect.stringMatching(/^cannot share the hook .*: a fake refusal$/)]);
});

it("warns of the runs that a fake count says the kernel skipped", async () => {
  const node = sharingNode();
  await startPython(node, "app");
  const trace = await node.trace(FAILED_OPENS);
  const real = native.programStatistics.bind(native);
  const fake = vi.spyOn(native, "programStatistics").mockImplementation((fd) => ({ ...real(fd), skips: 3 }));
  onTestFinished(() => fake.mockRestore());
  await trace.tracer.stop();
  expect(warningsOf(trace)).toEqual([expect.stringMatching(/missed 3 of this node's calls/)]);
});

it("names the ways to hook when asked for one that there is not", async () => {
  setEnvironment("TRACEGADGET_SYSCALL_HOOKS", "fentry");
  const { code, stderr } = await run([TRACEGADGET, "run", "trace-open", "--local", "--", "true"]);
  expect(code).not.toBe(0);
  expect(stderr).toContain(
    'TRACEGADGET_SYSCALL_HOOKS is "fentry"; set it to one of separate, shared, functions',
  );
});
