import { expect, it } from "vitest";
import { PRIVATE_NETWORK, params, tracePython } from "../../test/support/local-tracing.ts";

it("adds up each end of a connection, and counts neither a peek nor UDP", async () => {
  const script = `
from socket import *
server = create_server(("127.0.0.1", 8080))
client = create_connection(("127.0.0.1", 8080))
served = server.accept()[0]
client.send(bytes(100)); served.recv(10, MSG_PEEK); served.recv(100, MSG_WAITALL)
served.sendmsg([bytes(2000), bytes(3000)]); client.recvmsg(5000, 0, MSG_WAITALL)
socket(AF_INET, SOCK_DGRAM).sendto(b"x", ("127.0.0.1", 9))
print(client.getsockname()[1])`;
  const flags = [...params({ interval: "1h" }), "--sort", "sentBytes"];
  const { summaries, printed } = await tracePython("top-tcp", script, { wrapper: PRIVATE_NETWORK, flags });
  const port = Number(printed);
  expect(summaries.map(({ data }) => data.rows)).toEqual([
    [
      {
        key: [null, null, "python3", 8080, "127.0.0.1", port, null],
        count: 2,
        sums: { sentBytes: 5000, receivedBytes: 100 },
      },
      {
        key: [null, null, "python3", port, "127.0.0.1", 8080, null],
        count: 2,
        sums: { sentBytes: 100, receivedBytes: 5000 },
      },
    ],
  ]);
});
