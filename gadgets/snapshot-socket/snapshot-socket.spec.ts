import { expect, it } from "vitest";
import { PRIVATE_NETWORK, snapshotPython } from "../../test/support/local-tracing.ts";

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
    [3, "tcp", "::1", 8080, "::", null, null, "listening"],
    [4, "tcp", "::1", Number(printed), "::1", 8080, null, "close_wait"],
    [5, "udp", "127.0.0.1", 53, "0.0.0.0", null, null, null],
  ]);
});
