import { expect, it } from "vitest";
import { PRIVATE_NETWORK, tracePython } from "../../test/support/local-tracing.ts";

it("reports as many retransmissions as the socket counts, under the process that connected", async () => {
  // A full accept queue drops handshakes, and a timer then resends them in an interrupt.
  const script = `
from socket import *
import struct, time
full = create_server(("::1", 8080), family=AF_INET6, backlog=0)
queued = create_connection(("::1", 8080))
waiting = socket(AF_INET6)
waiting.setblocking(False)
waiting.connect_ex(("::1", 8080))
count = lambda: struct.unpack_from("I", waiting.getsockopt(IPPROTO_TCP, TCP_INFO, 104), 100)[0]
while not count(): time.sleep(0.01)
print(waiting.getsockname()[1], count())
waiting.close()`;
  const { events, printed, pid } = await tracePython("trace-tcp-retransmit", script, {
    wrapper: PRIVATE_NETWORK,
  });
  const [localPort, count] = printed.split(" ").map(Number);
  const data = { localAddress: "::1", localPort, peerAddress: "::1", peerPort: 8080, state: "syn_sent" };
  expect(events).toMatchObject(Array(count).fill({ proc: { pid, comm: "python3" }, data }));
});
