import { expect, it } from "vitest";
import { differences } from "../../test/differential/support/differences.ts";
import { WITH_IO_URING } from "../../test/support/io-uring.ts";
import {
  inCgroup,
  makeCgroup,
  PRIVATE_NETWORK,
  params,
  startTrace,
  tracePython,
} from "../../test/support/local-tracing.ts";
import { eventually, start, succeed } from "../../test/support/programs.ts";
import { asLifecycleLines, tcpWorkload, WITH_TCP_HELPERS } from "../../test/support/tcp-workloads.ts";

const traced = (script, flags) =>
  tracePython("trace-tcp", `from socket import *\nimport time\n${script}`, {
    wrapper: PRIVATE_NETWORK,
    flags,
  });

it.each([
  ["AF_INET", "127.0.0.1"],
  ["AF_INET6", "::1"],
])("reports connect, accept and both closes over %s", async (family, address) => {
  const { data, printed } = await traced(`
server = create_server(("${address}", 8080), family=${family})
client = create_connection(("${address}", 8080))
accepted, peer = server.accept()
print(peer[1])
client.send(b"x" * 1000); accepted.recv(1000); time.sleep(0.05)
client.close(); accepted.recv(1); accepted.close(); time.sleep(0.05)`);
  const ends = { localAddress: address, peerAddress: address, error: null };
  const [outgoing, incoming] = [
    { ...ends, localPort: Number(printed), peerPort: 8080 },
    { ...ends, localPort: 8080, peerPort: Number(printed) },
  ];
  expect(data.slice(0, 2)).toMatchObject([
    { ...outgoing, operation: "connect", durationNs: expect.any(Number) },
    { ...incoming, operation: "accept", durationNs: null },
  ]);
  const closes = data.slice(2).sort((a, b) => b.sentBytes - a.sentBytes);
  expect(closes).toMatchObject([
    { ...outgoing, operation: "close", sentBytes: 1000, receivedBytes: 0 },
    { ...incoming, operation: "close", sentBytes: 0, receivedBytes: 1000 },
  ]);
  expect(closes[0].durationNs).toBeGreaterThan(50e6);
});

it("reports each way that a connect fails, once", async () => {
  const script = `
full = create_server(("127.0.0.1", 8080), backlog=0)
queued = create_connection(("127.0.0.1", 8080))
for address in ("127.0.0.1", 1), ("192.0.2.1", 2), ("127.0.0.1", 8080):
    try: create_connection(address, timeout=0.2)
    except OSError: pass
queued.close()`;
  const { data } = await traced(script, params({ failedOnly: true }));
  expect(
    data
      .filter(({ operation }) => operation === "connect")
      .map(({ peerAddress, peerPort, error }) => [peerAddress, peerPort, error]),
  ).toEqual([
    ["127.0.0.1", 1, "ECONNREFUSED"],
    ["192.0.2.1", 2, "ENETUNREACH"],
    ["127.0.0.1", 8080, "ECANCELED"],
  ]);
});

it("still reports after 10,000 unselected connections, and closes of connections older than the trace", async () => {
  const python = (script) => [
    ...PRIVATE_NETWORK,
    "/usr/bin/python3",
    "-c",
    `from socket import *\nserver = create_server(("127.0.0.1", 8080))\n${script}`,
  ];
  const cgroup = makeCgroup();
  const older =
    'old = create_connection(("127.0.0.1", 8080)); other = server.accept()[0]; print("ready", flush=True); input()';
  const selected = start(
    inCgroup(
      cgroup,
      python(
        `${older}\nold.send(b"x"); old.close(); other.recv(1); other.close(); create_connection(("127.0.0.1", 8080)); print(flush=True)`,
      ),
    ),
  );
  await selected.until(/ready/);
  const trace = await startTrace("trace-tcp", ["--cgroup", cgroup]);
  await succeed(python('for _ in range(10000): create_connection(("127.0.0.1", 8080)); server.accept()'));
  await selected.ask("go");
  const { events, lost } = await trace.stop();
  expect([lost, ...events.slice(0, 3).map(({ data }) => [data.operation, data.durationNs])]).toEqual([
    0,
    ["close", null],
    ["close", null],
    ["connect", expect.any(Number)],
  ]);
});

it("gives each connection one start, one end or error, and exact bytes, however it is opened and closed", async () => {
  const cgroup = makeCgroup();
  const trace = await startTrace("trace-tcp", ["--cgroup", cgroup]);
  const program = start(inCgroup(cgroup, tcpWorkload("lifecycles")));
  await program.until(/^done$/m);
  const truth = program.lines.slice(0, -1);
  const wrong = () => differences(asLifecycleLines(trace.events, truth), truth);
  // The kernel finishes some closes after the program has gone on.
  await eventually(() => expect(wrong()).toEqual([]));
  const { lost } = await trace.stop();
  expect([lost, wrong()]).toEqual([0, []]);
});

it("reports a close at once although the kernel keeps the socket to await the peer's FIN", async () => {
  const cgroup = makeCgroup();
  // A wait of over a minute makes certain what otherwise takes a race between the peer's answer and the close.
  const script = `${WITH_TCP_HELPERS}
listener = listen_on(8080)
say("ready"); input()
client, peer = create_connection((HERE, 8080)), listener.accept()[0]
peer.setsockopt(TCP, TCP_LINGER2, 120)
peer.send(b"bye"); peer.close()
wait(lambda: any(line.split()[3] == "05" for line in open("/proc/net/tcp")))
say("done"); input()`;
  const program = start(inCgroup(cgroup, [...PRIVATE_NETWORK, "/usr/bin/python3", "-S", "-c", script]));
  await program.until(/ready/);
  const trace = await startTrace("trace-tcp", ["--cgroup", cgroup]);
  await program.ask("go");
  await trace.stop();
  expect(trace.events.map(({ data }) => data).filter(({ operation }) => operation === "close")).toMatchObject(
    [{ localPort: 8080, error: null, sentBytes: 3, receivedBytes: 0 }],
  );
});

it("reports the end of connections that it never saw begin or carry data", async () => {
  const cgroup = makeCgroup();
  const script = `${WITH_IO_URING}\n${WITH_TCP_HELPERS}
listener = listen_on(8080)
def connect(port): return create_connection((HERE, 8080), source_address=(HERE, port))
idle, peer = connect(4000), listener.accept()[0]
peer.setsockopt(SOL_SOCKET, SO_LINGER, struct.pack("ii", 1, 0))
say("ready"); input()
peer.close(); wait(lambda: state_of(idle) == CLOSED)
client = connect(4001)
os.close(Ring().run(ACCEPT, listener.fileno()))
say("done"); input()`;
  const program = start(inCgroup(cgroup, [...PRIVATE_NETWORK, "/usr/bin/python3", "-S", "-c", script]));
  await program.until(/ready/);
  const trace = await startTrace("trace-tcp", ["--cgroup", cgroup]);
  await program.ask("go");
  const shown = () =>
    trace.events.map(({ proc, data }) => [proc.pid, data.operation, data.localPort, data.error]);
  const { pid } = program.child;
  await eventually(() =>
    expect(shown()).toEqual([
      [pid, "close", 8080, null],
      [pid, "close", 4000, "ECONNRESET"],
      [pid, "connect", 4001, null],
      [pid, "close", 8080, null],
    ]),
  );
});
