import { expect, it } from "vitest";
import { inCgroup, makeCgroup, params, startTrace, tracePython } from "../../test/support/local-tracing.ts";
import { start } from "../../test/support/programs.ts";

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

it("reports a kill from outside, and does not name the sender", async () => {
  const cgroup = makeCgroup();
  const victim = start(inCgroup(cgroup, ["sh", "-c", "echo ready; read _"]));
  await victim.until(/ready/);
  const trace = await startTrace("trace-signal", ["--cgroup", cgroup]);
  await victim.stop("SIGKILL");
  expect((await trace.stop()).events).toMatchObject([
    {
      proc: { pid: victim.child.pid },
      data: { signal: "SIGKILL", origin: "outside", senderPid: null, senderComm: null },
    },
  ]);
});
