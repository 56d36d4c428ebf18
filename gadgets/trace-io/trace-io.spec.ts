import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";

it("gives the data that was really moved, up to the limit, through files and sockets", async () => {
  const script = `
import os, socket
fd = os.dup2(os.open("data", os.O_RDWR | os.O_CREAT), 50)
os.write(fd, b"a\\0\\xff")
os.writev(fd, [b"one", b"", b"twothree!"])
os.pread(fd, 100, 7)
ours, theirs = socket.socketpair()
os.dup2(ours.fileno(), fd)
theirs.send(b"hello")
socket.socket(fileno=fd).recvmsg_into([bytearray(2), bytearray(100)])
try: os.read(fd, 1)
except OSError: pass`;
  const { data, folder } = await tracePython("trace-io", script, { flags: params({ fd: 50, maxBytes: 8 }) });
  const file = { fd: 50, type: "file", path: `${folder}/data`, error: null };
  expect(data).toEqual([
    { ...file, operation: "write", bytes: 3, data: "a\0\udcff", truncated: false },
    { ...file, operation: "write", bytes: 12, data: "onetwoth", truncated: true },
    { ...file, operation: "read", bytes: 8, data: "wothree!", truncated: false },
    { ...file, operation: "read", type: "socket", path: null, bytes: 5, data: "hello", truncated: false },
    {
      ...file,
      operation: "read",
      type: null,
      path: null,
      bytes: null,
      data: null,
      truncated: false,
      error: "EBADF",
    },
  ]);
});
