import { expect, it } from "vitest";
import { PRIVATE_NETWORK, tracePython } from "../../test/support/local-tracing.ts";

it("reports as many retransmissions as the socket counts, under the process that connected", async () => {
  // A full accept queue drops handshakes, and a timer then resends them in an interrupt.
  const script = `
from socket import *
import struct, time
full = create_server(("::1", 8080), family=AF_INET6, backlog=0)
queued = create_connection(("::1", 8080))
count = lambda: struct.unpack_from("I", waiting.getsockopt(IPPROTO_TCP, TCP_INFO, 104), 100)[0]
for port in 5001, 5002, 5003:
    waiting = socket(AF_INET6)
    waiting.bind(("::1", port))
    waiting.setblocking(False)
    waiting.connect_ex(("::1", 8080))
    while not count(): time.sleep(0.01)
    print(port, count())
    waiting.close()`;
  const { events, printed, pid } = await tracePython("trace-tcp-retransmit", script, {
    wrapper: PRIVATE_NETWORK,
  });
  const data = { localAddress: "::1", peerAddress: "::1", peerPort: 8080, state: "syn_sent" };
  for (const event of events) expect(event).toMatchObject({ proc: { pid, comm: "python3" }, data });
  const unseen = printed.split("\n").map((line) => {
    const [port, count] = line.split(" ").map(Number);
    return count - events.filter((event) => event.data.localPort === port).length;
  });
  // A kernel may skip a hook in an interrupt (docs/kernels.md).
  expect(unseen.sort().join()).toBeOneOf(["0,0,0", "0,0,1"]);
});
