import { expect, it } from "vitest";
import { PRIVATE_NETWORK, snapshotPython } from "../../test/support/local-tracing.ts";
import { WITH_TCP_HELPERS } from "../../test/support/tcp-workloads.ts";

it("lists listening, half-closed and UDP sockets", async () => {
  const script = `
from socket import *
server = create_server(("::1", 8080), family=AF_INET6)
client = create_connection(("::1", 8080))
server.accept()[0].close(); client.recv(1)
udp = socket(AF_INET, SOCK_DGRAM); udp.bind(("127.0.0.1", 53))
print(client.getsockname()[1])`;
  const { data, printed } = await snapshotPython("snapshot-socket", script, PRIVATE_NETWORK);
  expect(data.map((socket) => Object.values(socket))).toEqual([
    [3, "tcp", "::1", 8080, "::", null, null, "listening", "stream"],
    [4, "tcp", "::1", Number(printed), "::1", 8080, null, "close_wait", "stream"],
    [5, "udp", "127.0.0.1", 53, "0.0.0.0", null, null, null, "datagram"],
  ]);
});

it("lists MPTCP, raw and ping sockets once each, also after the main thread has exited", async () => {
  const script = `${WITH_TCP_HELPERS}
import ctypes
sysctl("ipv4/ping_group_range", "0 0")
server = listen_on(8080, MPTCP, "::")
client = socket(AF_INET, SOCK_STREAM, MPTCP); client.bind((HERE, 4000)); client.connect((HERE, 8080))
accepted, raw, ping = server.accept()[0], socket(AF_INET, SOCK_RAW, TCP), socket(AF_INET, SOCK_DGRAM, IPPROTO_ICMP)
ping.bind((HERE, 7)); others = socket(AF_UNIX), socket(AF_NETLINK, SOCK_RAW)
def stay():
    wait(lambda: ") Z " in os.read(status, 99).decode() or os.lseek(status, 0, 0))
    print("ready"); input(); os._exit(0)
status = os.open("/proc/self/stat", os.O_RDONLY)
threading.Thread(target=stay).start(); threading.Thread(target=time.sleep, args=[1000]).start()
ctypes.CDLL(None).pthread_exit(0)`;
  const { data, events, pid } = await snapshotPython("snapshot-socket", script, PRIVATE_NETWORK);
  expect(data.map((socket) => Object.values(socket))).toEqual([
    [3, "mptcp", "::", 8080, "::", null, null, "listening", "stream"],
    [4, "mptcp", "127.0.0.1", 4000, "127.0.0.1", 8080, null, "established", "stream"],
    [5, "mptcp", "127.0.0.1", 8080, "127.0.0.1", 4000, null, "established", "stream"],
    [6, "tcp", "0.0.0.0", null, "0.0.0.0", null, null, null, "raw"],
    [7, "icmp", "127.0.0.1", 7, "0.0.0.0", null, null, null, "datagram"],
  ]);
  expect(new Set(events.map(({ proc }) => proc.pid))).toEqual(new Set([pid]));
});
