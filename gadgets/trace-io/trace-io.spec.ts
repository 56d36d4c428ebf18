import { expect, it } from "vitest";
import { PRIVATE_NETWORK, params, tracePython } from "../../test/support/local-tracing.ts";
import { OWN_TMPFS, RUN_TRANSFERS, TRANSFER_PROGRAMS } from "../../test/support/transfers.ts";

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

/** The events of test/workloads/transfers.c, a line for each of its steps. A dash stands for null. */
const FILES = `write 10 5 write; write 10 1 W; write 10 2 zz; write 10 2 WR; write 10 3 WRI
read 10 2 WR; read 10 5 Itezz; read 10 3 WRI; read 10 1 W; read 10 7 WRItezz; read 10 0 ; read 99 EBADF -
read 10 1 -; write 11 1 -; read 10 2 -; write 11 2 -; read 10 3 -; write 13 3 -
peek 12 3 -; write 15 3 -; read 12 3 -; write 11 3 -; write 15 2 vm; read 14 5 tezvm`;
const SOCKETS = `write 16 8 datagram; peek 17 8 datagram; peek 17 8 datagram; read 17 8 data
write 16 5 first; read 17 5 first; write 16 5 first; write 16 6 second
peek 17 5 first; read 17 5 first; read 17 6 second; read 17 EAGAIN -`;
const ONLY_32BIT = `write 16 4 send; peek 17 4 send; read 17 4 send; write 16 2 to; read 17 2 to
write 16 5 first; write 16 6 second; read 17 5 first; read 17 6 second; read 10 1 -; write 15 1 -`;
const AIO = "write 11 3 aio; read 11 6 aiotez; write 11 2 AI; read 11 6 AIotez; read 99 EBADF -";

const lineOf = ({ operation, fd, bytes, error, data }) =>
  `${operation} ${fd} ${bytes ?? error} ${data ?? "-"}`;

it("shows what every kind of call moved, in 64-bit and 32-bit programs", async () => {
  const { events } = await tracePython("trace-io", RUN_TRANSFERS, { wrapper: OWN_TMPFS });
  for (const program of TRANSFER_PROGRAMS) {
    const shown = events.filter(({ proc }) => proc.comm === program).map(({ data }) => lineOf(data));
    const made = [FILES, SOCKETS, ...(program === "transfers32" ? [ONLY_32BIT] : []), AIO];
    expect(shown).toEqual(made.join("\n").split(/; |\n/));
  }
});

it("shows no data that TCP dropped, marks the error queue, and follows a descriptor replaced during a call", async () => {
  const script = `
import os, select, threading, time
from socket import *
def at_50(end): return socket(fileno=os.dup2(end.fileno(), 50))
with create_server(("127.0.0.1", 80)) as server, create_connection(("127.0.0.1", 80)) as client, at_50(server.accept()[0]) as accepted:
    client.send(b"dropkept"); accepted.recv_into(bytearray(b"STALE"), 4, MSG_TRUNC); accepted.recv(9)
    client.send(b"!", MSG_OOB); select.select([], [], [accepted]); accepted.recv(1, MSG_OOB)
with at_50(socket(type=SOCK_DGRAM)) as sender:
    sender.setsockopt(IPPROTO_IP, 11, 1) # IP_RECVERR
    sender.sendto(b"refused", ("127.0.0.1", 9)); select.select([sender], [], []); sender.recv(99, MSG_ERRQUEUE)
ours, theirs = os.pipe()
reader = threading.Thread(target=os.read, args=(os.dup2(ours, 50), 9)); os.close(ours); reader.start()
while " 0x32 " not in open(f"/proc/self/task/{reader.native_id}/syscall").read(): time.sleep(0.001)
os.dup2(os.open("other", os.O_CREAT), 50); os.write(theirs, b"late"); reader.join()
os.dup2(os.open("/etc", 0), 50)
try: os.read(50, 1)
except OSError: pass`;
  const { data } = await tracePython("trace-io", script, {
    flags: params({ fd: 50 }),
    wrapper: PRIVATE_NETWORK,
  });
  expect(data.map((it) => [lineOf(it), it.type, it.path, it.truncated])).toEqual([
    ["read 50 4 -", "socket", null, true],
    ["read 50 4 kept", "socket", null, false],
    ["read 50 1 !", "socket", null, false],
    ["write 50 7 refused", "socket", null, false],
    ["errqueue 50 7 refused", "socket", null, false],
    ["read 50 4 late", "pipe", null, false],
    ["read 50 EISDIR -", "directory", "/etc", false],
  ]);
});
