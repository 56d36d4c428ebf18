import { expect, it, onTestFinished, vi } from "vitest";
import { kernelLackFor } from "../../agent/linux/bpf/kernel-features.ts";
import { FakeNode } from "../support/container-node.ts";
import { CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { ioUringNotices, WITH_IO_URING } from "../support/io-uring.ts";
import { inCgroup, makeCgroup, startTrace } from "../support/local-tracing.ts";
import { hooksOf } from "../support/process-hooks.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";

vi.mock("../../agent/linux/bpf/kernel-features.ts", { spy: true });

const python = (script) => ["/usr/bin/python3", "-S", "-u", "-c", `${WITH_IO_URING}\n${script}`];
const FILE = 'os.open("data", os.O_RDWR | os.O_CREAT)';

it("tells once, in the stream and in status, each container whose io_uring does the gadget's kind of work", async () => {
  const node = await startNode(CGROUPFS, 2, { gadget: "trace-slow-io" });
  const run = (name, script, options) => {
    const cgroup = new FakePod(node, name, options).start("app");
    return succeed(inCgroup(cgroup, python(script)), { cwd: temporaryFolder() });
  };
  await Promise.all([
    run("idle", "Ring().run(NOP)"),
    run("sockets", 'a, b = socket.socketpair(); Ring().run(WRITE, a.fileno(), b"x")'),
    run("unselected", `Ring().run(WRITE, ${FILE}, b"x")`, { labels: {} }),
  ]);
  await Promise.all([
    run("writes", `ring = Ring(); ring.run(WRITE, ${FILE}, b"x"); ring.run(FSYNC, ${FILE})`),
    run("polled", `Ring(SETUP_SQPOLL).run(WRITE, ${FILE}, b"x")`),
  ]);

  const users = ["polled", "writes"];
  const problems = () => node.tracer.coverage().problems.map(({ pod, reason }) => `${pod} ${reason}`);
  await eventually(() => expect(problems().sort()).toEqual(users.map((pod) => `${pod} UsesIoUring`)));
  expect(node.tracer.coverage().containers).toEqual({ selected: 4, traced: 4, waiting: 0, failed: 0 });
  await node.tracer.stop();
  const told = () => ioUringNotices(node.records).map(({ k8s }) => k8s.podName);
  await eventually(() => expect(told().sort()).toEqual(users));
});

it("serves a node's traces from one watch, and tells each only of its own pods and its own kind of work", async () => {
  const node = new FakeNode();
  const script = `print("ready"); input(); Ring().run(WRITE, os.pipe()[1], b"x"); print("done"); input()`;
  const pods = ["a", "b", "c"].map((pod) => node.run(pod, python(script)));
  await Promise.all(pods.map((pod) => pod.until(/ready/)));
  const ioUringHooks = () => hooksOf(process.pid).filter((hook) => hook.startsWith("io_uring"));
  const traces = [await node.trace({ gadget: "trace-io" }, ["a"])];
  const hooksOfOne = ioUringHooks();
  traces.push(
    await node.trace({ gadget: "trace-io" }, ["b"]),
    await node.trace({ gadget: "trace-open" }, ["a", "b"]),
  );
  expect([hooksOfOne.length, ioUringHooks()]).toEqual([2, hooksOfOne]);

  for (const pod of pods) await pod.ask("");
  for (const { tracer } of traces) await tracer.stop();
  const told = traces.map(({ records }) => ioUringNotices(records).map(({ k8s }) => k8s.podName));
  expect([told, ioUringHooks()]).toEqual([[["a"], ["b"], []], []]);
});

it("notices a request that was submitted before the trace and is served during it", async () => {
  const cgroup = makeCgroup();
  const script = 'ring = Ring(); ring.submit(READ, 0, bytes(9)); print("ready"); print(ring.result())';
  const program = start(inCgroup(cgroup, python(script)));
  await program.until(/ready/);
  const trace = await startTrace("trace-io", ["--cgroup", cgroup]);
  expect(await program.ask("late")).toBe("5");
  await trace.stop();
  expect(ioUringNotices(trace.records).map(({ data }) => data.message)).toEqual([
    "a process uses io_uring, and trace-io does not see the reads and writes of files, sockets and pipes that go through it",
  ]);
});

it("runs the gadget, and watches nothing, on a kernel that has no tracepoints of io_uring", async () => {
  vi.mocked(kernelLackFor).mockImplementation((section) =>
    section.includes("io_uring") ? section : undefined,
  );
  onTestFinished(() => vi.mocked(kernelLackFor).mockReset());
  const node = await startNode(CGROUPFS, 2, { gadget: "trace-io" });
  const cgroup = new FakePod(node, "pod").start("app");
  await succeed(inCgroup(cgroup, python('Ring().run(WRITE, 1, b"unseen"); os.write(1, b"seen")')));
  await node.tracer.stop();
  await eventually(() => expect(node.records.at(-1).data.data).toBe("seen"));
  expect(node.records.filter(({ type }) => type === "notice")).toEqual([]);
});
