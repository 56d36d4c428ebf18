import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";
import { OWN_TMPFS, RUN_TRANSFERS, TRANSFER_PROGRAMS } from "../../test/support/transfers.ts";

it("reports a call that blocked, and neither quick ones nor waiting on a pipe", async () => {
  const script = `
import os, re, threading, time
os.mkfifo("slow")
times = []
def write_late():
    # The kernel shows a thread's system call once it is blocked. This one's first argument is AT_FDCWD.
    while not re.match(r"\\d+ 0xf+9c ", open(f"/proc/{os.getpid()}/syscall").read()): time.sleep(0.001)
    blocked_at = time.monotonic_ns()
    time.sleep(0.5)
    times.append(time.monotonic_ns() - blocked_at)
    fd = os.open("slow", os.O_WRONLY)
    time.sleep(0.5)
    os.write(fd, b"x")
threading.Thread(target=write_late).start()
began = time.monotonic_ns()
fd = os.open("slow", os.O_RDONLY)
print(*times, time.monotonic_ns() - began)
os.read(fd, 1)`;
  const { data, folder, printed } = await tracePython("trace-slow-io", script, {
    flags: params({ minDuration: "100ms" }),
  });
  const own = data.filter(({ path }) => path.startsWith(folder));
  expect(own).toMatchObject([{ operation: "open", path: `${folder}/slow`, bytes: null, error: null }]);
  const [keptBlockedNs, waitedNs] = printed.split(" ").map(Number);
  expect(own[0].durationNs).toBeGreaterThanOrEqual(keptBlockedNs);
  expect(own[0].durationNs).toBeLessThanOrEqual(waitedNs);
});

it("reports each kind of call once the limit is zero", async () => {
  const script = `
import os
fd = os.open("data", os.O_RDWR | os.O_CREAT)
os.write(fd, b"12345"); os.fsync(fd); os.pread(fd, 100, 1)
try: os.open("data/x", 0)
except OSError: pass`;
  const { data, folder } = await tracePython("trace-slow-io", script, {
    flags: params({ minDuration: "0s" }),
  });
  const own = data.filter(({ path }) => path === `${folder}/data` || path === "data/x");
  expect(own.map(({ operation, bytes, error }) => [operation, bytes, error])).toEqual([
    ["open", null, null],
    ["write", 5, null],
    ["sync", null, null],
    ["read", 4, null],
    ["open", null, "ENOTDIR"],
  ]);
});

it("times every way to move or flush a file's bytes, in 64-bit and 32-bit programs", async () => {
  const { events, folder } = await tracePython("trace-slow-io", RUN_TRANSFERS, {
    flags: params({ minDuration: "0s" }),
    wrapper: OWN_TMPFS,
  });
  for (const program of TRANSFER_PROGRAMS) {
    const shown = events
      .filter(({ proc }) => proc.comm === program)
      .map(
        ({ data }) =>
          `${data.operation} ${data.path.replace(`${folder}/${program}.`, "")}${data.bytes ?? ""}`,
      );
    expect(shown).toEqual([
      ...[5, 1, 2, 2, 3].map((bytes) => `write a${bytes}`),
      ...[2, 5, 3, 1, 7, 0].map((bytes) => `read a${bytes}`),
      ...["read a1", "write b1", "read a2", "write b2", "read a3", "write b3"],
      ...(program === "transfers32" ? ["read a1"] : []),
      ...["allocate b", ...Array(5).fill("sync b")],
      ...["write b3", "read b6", "write b2", "read b6"],
    ]);
  }
});
