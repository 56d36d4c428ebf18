import { expect, it } from "vitest";
import { PRIVATE_NETWORK, params, tracePython } from "../../test/support/local-tracing.ts";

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
