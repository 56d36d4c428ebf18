import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";

it("reports a call that blocked, and neither quick ones nor waiting on a pipe", async () => {
  const script = `
import os, threading, time
os.mkfifo("slow")
def write_late():
    time.sleep(0.5)
    fd = os.open("slow", os.O_WRONLY)
    time.sleep(0.5)
    os.write(fd, b"x")
threading.Thread(target=write_late).start()
began = time.monotonic_ns()
fd = os.open("slow", os.O_RDONLY)
print(time.monotonic_ns() - began)
os.read(fd, 1)`;
  const { data, folder, printed } = await tracePython("trace-slow-io", script, {
    flags: params({ minDuration: "100ms" }),
  });
  const own = data.filter(({ path }) => path.startsWith(folder));
  expect(own).toMatchObject([{ operation: "open", path: `${folder}/slow`, bytes: null, error: null }]);
  expect(own[0].durationNs).toBeLessThanOrEqual(Number(printed));
  expect(own[0].durationNs).toBeGreaterThan(Number(printed) / 2);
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
