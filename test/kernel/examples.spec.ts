// The examples that need neither kprobes, fentry, the BPF LSM nor tc actions. The VM runs them all.
import { expect, it } from "vitest";
import {
  params,
  snapshotPython,
  startTrace,
  tracePython,
  traceWaitingPython,
  waitingPython,
} from "../support/local-tracing.ts";
import { succeed } from "../support/programs.ts";

const SEND = `
from socket import *
with socket(AF_INET, SOCK_DGRAM) as sender, socket(AF_INET, SOCK_DGRAM) as receiver:
    receiver.bind(("127.0.0.1", 5000)); sender.connect(("127.0.0.1", 5000))
    sender.send(b"x" * 100); receiver.recv(100)`;

it("attaches classic, raw and BTF tracepoints", async () => {
  const { data } = await tracePython("tracepoints", 'import os; os.chdir("/usr")');
  expect(data.map(({ hook, path }) => `${hook} ${path}`).sort()).toEqual([
    "btf /usr",
    "raw /usr",
    "tracepoint /usr",
  ]);
});

it("attaches cgroup programs to the selected cgroup alone", async () => {
  const { data } = await traceWaitingPython("cgroup-programs", SEND);
  expect(data).toEqual([
    { hook: "connect", port: 5000, length: null },
    { hook: "egress", port: null, length: 128 },
  ]);
});

it("attaches tc classifiers, and leaves nothing on the interface when killed", async () => {
  const python = await waitingPython(SEND);
  const trace = await startTrace("tc-classifier", python.flags);
  await python.run();
  await trace.until(/"direction":"in"/);
  expect(trace.events.map(({ data }) => data)).toEqual([
    { direction: "out", length: 142 },
    { direction: "in", length: 142 },
  ]);
  await trace.stop("SIGKILL");
  const { stdout } = await succeed(["nsenter", "--net", "-t", String(python.pid), "tc", "qdisc"]);
  expect([trace.notices.at(-1).data.message, stdout]).toEqual([
    "tracing its network (tcx)",
    expect.not.stringContaining("clsact"),
  ]);
});

it("makes an event of each line that an iterator prints", async () => {
  const script =
    "import threading; t = threading.Thread(target=threading.Event().wait, daemon=True); t.start(); print(t.native_id)";
  const { events, printed, pid } = await snapshotPython("text-iterator", script);
  expect(events.map(({ proc, data }) => [proc.tid, data.text]).sort()).toEqual(
    [pid, Number(printed)].map((tid) => [tid, `thread ${tid} of ${pid}`]).sort(),
  );
});

it("runs a bpf_timer", async () => {
  const script = 'import os, time; os.spawnl(os.P_WAIT, "/bin/true", "true"); time.sleep(1.5)';
  const { events } = await tracePython("timer", script, { flags: params({ after: "1s" }) });
  expect(events.map(({ proc }) => proc.comm)).toEqual(["python3"]);
  expect(events[0].data.ageNs).toBeGreaterThanOrEqual(1e9);
});

it("runs bpf_for in a global function with a nullable argument", async () => {
  const script = `
import os
for _ in range(300): os.set_inheritable(os.open("/", os.O_RDONLY), True)
print(len(os.listdir("/proc/self/fd")) - 1, flush=True)
os.spawnl(os.P_WAIT, "/bin/true", "true")`;
  const { data, printed } = await tracePython("global-function", script);
  expect(data.at(-1).inherited).toBe(Number(printed));
  // In a PID namespace too, the parent is found by the kernel's own id.
  expect(data.at(-1).ofParent).toBe(Number(printed));
});
