import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, params, startTrace, tracePython } from "../../test/support/local-tracing.ts";
import { start } from "../../test/support/programs.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const SCRIPT = `
import os, signal, time
signal.signal(signal.SIGUSR1, signal.SIG_IGN)
os.kill(os.getpid(), signal.SIGUSR1)
child = os.fork()
if not child: time.sleep(60)
os.kill(child, signal.SIGTERM)
os.wait()
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
for _ in range(4):
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    signal.sigwait([signal.SIGALRM])
print(child)`;

it("reports signals from processes and from the kernel", async () => {
  const { data, pid, printed } = await tracePython("trace-signal", SCRIPT);
  expect(data.slice(0, 2)).toMatchObject([
    { signal: "SIGUSR1", number: 10, origin: "container", senderPid: pid, targetPid: pid, result: "ignored" },
    {
      signal: "SIGTERM",
      origin: "container",
      senderPid: pid,
      senderComm: "python3",
      targetPid: Number(printed),
      result: "delivered",
    },
  ]);
  // A kernel may skip a hook in an interrupt (docs/kernels.md). The VM's does not, so its test counts exactly.
  const alarm = { signal: "SIGALRM", origin: "kernel", senderPid: null, senderComm: null, targetPid: pid };
  expect(data.length - 2).toBeOneOf([3, 4]);
  for (const event of data.slice(2)) expect(event).toMatchObject(alarm);
});

it("keeps to one signal, even a routine one", async () => {
  const { data } = await tracePython("trace-signal", SCRIPT, { flags: params({ signal: 17 }) });
  expect(data.map(({ signal }) => signal)).toContain("SIGCHLD");
  expect(data.filter(({ number }) => number !== 17)).toEqual([]);
});

it("reports a kill from outside without its sender, even if the main thread ended in another cgroup", async () => {
  const cgroup = makeCgroup();
  const victim = start([
    "/usr/bin/python3",
    "-u",
    "-c",
    `${PYTHON_CALLS}after_main_thread(lambda: input("ready"))`,
  ]);
  const ordinary = start(inCgroup(cgroup, ["sh", "-c", "echo ready; read _"]));
  await Promise.all([victim.until(/ready/), ordinary.until(/ready/)]);
  writeFileSync(`${cgroup}/cgroup.procs`, String(victim.child.pid));
  const trace = await startTrace("trace-signal", ["--cgroup", cgroup]);
  await victim.stop("SIGTERM");
  writeFileSync(`${cgroup}/cgroup.kill`, "1");
  await ordinary.exited;
  const outside = { origin: "outside", senderPid: null, senderComm: null };
  expect((await trace.stop()).events).toMatchObject([
    { proc: { pid: victim.child.pid }, data: { signal: "SIGTERM", ...outside } },
    { proc: { pid: ordinary.child.pid }, data: { signal: "SIGKILL", ...outside } },
  ]);
});

it("reports each way to send a signal, the attempts that fail, and who really sent it", async () => {
  const script = `${PYTHON_CALLS}
me = os.getpid()
signal.pthread_sigmask(signal.SIG_BLOCK, [40, signal.SIGPIPE])
os.setpgid(0, 0); os.killpg(0, 40); signal.pthread_kill(threading.get_ident(), 40); call(${NUMBER_OF.tkill}, me, 40)
libc.sigqueue(me, 40, word(0))
for info in 0, struct.pack("iii116x", 40, 0, -4): call(424, os.pidfd_open(me), 40, info, 0) # SI_ASYNCIO
reader, writer = os.pipe(); os.close(reader); libc.write(writer, b"x", 1)
libc.kill(me, 0); libc.kill(-5000000, 40); libc.tgkill(me, 5000000, 40); call(424, -1, 40, 0, 0)
# Only a privileged process may signal one that now belongs to another user.
if not os.fork(): os.setuid(1234); os._exit(libc.kill(me, 40))
os.wait()`;
  const { data, pid } = await tracePython("trace-signal", script, { flags: params({ routine: true }) });
  const sent = { number: 40, origin: "container", senderPid: pid };
  const failed = { ...sent, result: "failed", targetPid: null };
  expect(data).toMatchObject([
    ...Array(6).fill({ ...sent, targetPid: pid, result: "delivered", error: null, requestedPid: null }),
    { signal: "SIGPIPE", origin: "kernel", senderPid: null, targetPid: pid },
    { signal: null, number: 0, result: "checked", requestedPid: pid },
    { ...failed, error: "ESRCH", requestedPid: -5000000 },
    { ...failed, error: "ESRCH", requestedPid: 5000000 },
    { ...failed, error: "EBADF", requestedPid: null },
    { result: "failed", error: "EPERM", requestedPid: pid },
    { signal: "SIGCHLD", origin: "kernel", targetPid: pid },
  ]);
});
