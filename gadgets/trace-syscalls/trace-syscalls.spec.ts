import { expect, it } from "vitest";
import { PRIVATE_NETWORK, params, tracePython } from "../../test/support/local-tracing.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const SCRIPT = `
import ctypes, os, socket
libc, udp4, udp6 = ctypes.CDLL(None), socket.socket(type=2), socket.socket(socket.AF_INET6, 2)
os.dup2(udp4.fileno(), 50); os.dup2(udp6.fileno(), 51)
udp4, udp6, call = socket.socket(fileno=50), socket.socket(fileno=51), libc.syscall
os.getppid()
try: os.open("no/such", os.O_WRONLY | os.O_CREAT, 0o640)
except OSError: pass
udp4.connect(("127.0.0.1", 53)); udp6.connect(("::1", 53))
call(999, 1, 2, 3, 4, 5, ctypes.c_long(6))
# Python's own sleep fixes its deadline before the call, so a stall could shorten the call.
libc.usleep(200_000)
os._exit(0)`;

const calls = async (flags) =>
  (await tracePython("trace-syscalls", SCRIPT, { flags, wrapper: PRIVATE_NETWORK })).data;

it("decodes each call's arguments and result", async () => {
  const all = await calls();
  const own = all.slice(all.findLastIndex(({ name }) => name === "getppid"));
  expect(all.filter(({ name, args }) => name === "openat" && args[1] === "no/such")).toHaveLength(1);
  expect(own).toMatchObject([
    { name: "getppid", args: [], result: process.pid, error: null },
    { name: "openat", args: ["AT_FDCWD", "no/such", "0x80041", "0640"], result: null, error: "ENOENT" },
    { name: "connect", args: ["50", "127.0.0.1:53", "16"], result: 0 },
    { name: "connect", args: ["51", "[0000:0000:0000:0000:0000:0000:0000:0001]:53", "28"], result: 0 },
    { name: null, number: 999, args: ["0x1", "0x2", "0x3", "0x4", "0x5", "0x6"], error: "ENOSYS" },
    { name: "clock_nanosleep", result: 0 },
    { name: "exit_group", args: ["0"], result: null, durationNs: null },
  ]);
  expect(own.at(-2).durationNs).toBeGreaterThanOrEqual(200e6);
});

it("can keep to slow calls, or to failures", async () => {
  const slow = await calls(params({ minDuration: "150ms" }));
  expect(slow.map(({ name }) => name)).toContain("clock_nanosleep");
  expect(slow.filter(({ durationNs }) => durationNs < 150e6)).toEqual([]);
  const failed = await calls(params({ failedOnly: true }));
  expect([failed.at(-1).number, failed.filter(({ error }) => error === null)]).toEqual([999, []]);
});

it("reports refused calls, execs, signal handlers' returns, Unix addresses and 32-bit calls", async () => {
  const script = `${PYTHON_CALLS}
import socket
signal.signal(signal.SIGUSR1, lambda *_: None); signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
server, client = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
client.bind("\\0abstract"); server.bind("named"); server.listen(); client.connect("named")
libc.accept(server.fileno(), bytes(110), struct.pack("i", 110)); server.setblocking(False)
libc.accept(server.fileno(), struct.pack("H108s", 1, b"stale"), struct.pack("i", 110))
os.kill(os.getpid(), signal.SIGUSR1); libc.sigsuspend(bytes(128))
${process.arch === "x64" ? 'call32(33, "old", 4)' : 'libc.access(b"old", 4)'}
refuse(452, DENY); call(452, CWD, "denied", 0o600, 0)
refuse(${NUMBER_OF.chdir}, TRAP); libc.chdir(b"trapped")
after_main_thread(lambda: os.execv("/bin/true", ["true"]))`;
  const { data } = await tracePython("trace-syscalls", script);
  const named = (pattern) => data.filter(({ name }) => pattern.test(name));
  expect(named(/^(bind|connect|accept)$/).map(({ args }) => args[1].replace(/^0x.*/, "address"))).toEqual([
    ...["@abstract", "named", "named", "@abstract", "address"],
  ]);
  expect(named(/^rt_sigreturn$/)).toMatchObject(Array(2).fill({ result: null, error: null }));
  expect(data.filter(({ args }) => args.includes("old"))).toMatchObject([
    process.arch === "x64" ? { name: "access", number: null, number32: 33 } : { name: "faccessat" },
  ]);
  expect(named(/^(fchmodat2|chdir|execve)$/).slice(-3)).toMatchObject([
    { name: "fchmodat2", args: ["AT_FDCWD", "denied", "0600", "0x0"], error: "EPERM", durationNs: null },
    { name: "chdir", args: ["trapped"], result: null, error: "ENOSYS" },
    { name: "execve", args: ["/bin/true", expect.any(String), expect.any(String)], result: 0 },
  ]);
});
