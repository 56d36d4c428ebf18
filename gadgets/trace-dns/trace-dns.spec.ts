import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { PRIVATE_NETWORK, params, traceCommand, tracePython } from "../../test/support/local-tracing.ts";
import { ROOT } from "../../test/support/paths.ts";

const SERVER = readFileSync(`${import.meta.dirname}/resolver.py`, "utf8");
const EXCHANGES = [`${ROOT}/test/workloads/socket_batches.py`, `${import.meta.dirname}/exchanges.py`]
  .map((path) => readFileSync(path, "utf8"))
  .join("");
// The C library's settings are replaced in a mount namespace of the workload's own.
const OWN_RESOLVER = [
  ...PRIVATE_NETWORK,
  "unshare",
  "--mount",
  "sh",
  "-c",
  `printf 'nameserver 127.0.0.1\\noptions timeout:1 attempts:2\\n' >resolv.conf; echo 'hosts: dns' >nsswitch.conf
  for name in *.conf; do /bin/busybox mount --bind $name /etc/$name || exit; done; exec "$@"`,
  "sh",
];
const resolve = (script, values = {}) =>
  tracePython("trace-dns", SERVER + script, { wrapper: OWN_RESOLVER, flags: params(values) });

it("tells apart an answer, no such name, silence and a retry over TCP, as the C library asks", async () => {
  const script = `
def look_up(name, family=socket.AF_INET):
    try: socket.getaddrinfo(name + ".example.", 80, family)
    except socket.gaierror: pass
began = time.monotonic_ns(); look_up("slow"); print(time.monotonic_ns() - began)
look_up("missing"); look_up("large"); look_up("both", socket.AF_UNSPEC); look_up("silent")
time.sleep(1)`;
  const { data, printed } = await resolve(script, { timeout: "2500ms" });
  const answered = {
    outcome: "answered",
    rcode: "NOERROR",
    protocol: "udp",
    type: "A",
    answers: 1,
    truncated: false,
    server: "127.0.0.1",
    attempts: 1,
  };
  expect(data).toMatchObject([
    { ...answered, name: "slow.example" },
    { ...answered, name: "missing.example", rcode: "NXDOMAIN", answers: 0 },
    { ...answered, name: "large.example", truncated: true, answers: 0 },
    { ...answered, name: "large.example", protocol: "tcp" },
    { ...answered, name: "both.example" },
    { ...answered, name: "both.example", type: "AAAA", answers: 0 },
    {
      name: "silent.example",
      outcome: "unanswered",
      rcode: null,
      latencyNs: null,
      answers: null,
      attempts: 2,
    },
  ]);
  expect(data[0].latencyNs).toSatisfy((ns) => ns >= 200e6 && ns <= Number(printed));
});

it("reads unconnected IPv6 sockets, whole TCP messages, the longest name and the root", async () => {
  const script = `
def query(id, *labels):
    return struct.pack("!6H", id, 0x100, 1, 0, 0, 0) + b"".join(bytes([len(it)]) + it for it in labels) + b"\\0\\0\\x21\\0\\1"
client = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
client.sendto(query(1, *[b"a" * 63] * 3, b"b" * 61), ("::1", 53)); client.recv(512)
client.sendto(query(2, b"elsewhere"), ("::1", 54))
stream = socket.create_connection(("127.0.0.1", 53))
stream.send(b"\\0\\x11" + query(0x300)); stream.recv(512)
client.sendto(query(4, b"silent"), ("::1", 53))`;
  const { data } = await resolve(script, { timeout: "1h" });
  expect(data).toMatchObject([
    {
      name: `${`${"a".repeat(63)}.`.repeat(3)}${"b".repeat(61)}`,
      type: "SRV",
      server: "::1",
      outcome: "answered",
    },
    { name: ".", type: "SRV", protocol: "tcp", outcome: "answered" },
    { name: "silent", outcome: "pending" },
  ]);
});

/** Runs functions of exchanges.py, and gives the events under each name. */
async function exchange(...functions) {
  const script = EXCHANGES + functions.map((name) => `${name}()\n`).join("");
  const { data } = await tracePython("trace-dns", script, {
    wrapper: PRIVATE_NETWORK,
    flags: params({ timeout: "1h" }),
  });
  // Queries without an answer are all reported at the end, in no order.
  const waiting = data.filter(({ rcode }) => !rcode).sort((a, b) => a.server.localeCompare(b.server));
  return { ...Object.groupBy([...data.filter(({ rcode }) => rcode), ...waiting], ({ name }) => name) };
}

const expectExactly = (found, expected) => {
  expect(found).toMatchObject(expected);
  expect(Object.keys(found).sort()).toEqual(Object.keys(expected).sort());
};
const OK = { outcome: "answered", rcode: "NOERROR", error: null, server: "127.0.0.2", attempts: 1 };
const WAITING = { ...OK, outcome: "pending", rcode: null, latencyNs: null, answeredElsewhere: false };
const FAILED = { ...WAITING, outcome: "unanswered" };

it("pairs an answer with the query of the same socket, id, question and server", async () => {
  expectExactly(await exchange("matching"), {
    parallel: [
      { ...OK, server: "127.0.0.3" },
      { ...WAITING, answeredElsewhere: true },
      { ...WAITING, server: "127.0.0.3" },
    ],
    failover: [
      { ...OK, rcode: "SERVFAIL" },
      { ...OK, server: "127.0.0.3" },
    ],
    "same-id": [
      { ...OK, type: "AAAA", rcode: "NXDOMAIN" },
      { ...OK, type: "A" },
    ],
    MiXed: [OK],
    "no-question": [{ ...OK, rcode: "FORMERR" }],
    closed: [OK, WAITING],
    "other-address": [OK],
  });
});

it("reads datagrams from any call, and says why a query could not be sent or answered", async () => {
  expectExactly(await exchange("datagram_calls", "failures"), {
    batch: Array(20).fill(OK),
    vector: [{ ...OK, rcode: "BADCOOKIE", answers: 3 }],
    "untouched-page": [OK],
    "a\\.b.c\\\\\0d": [{ ...OK, type: null, typeCode: 65280 }],
    refused: [{ ...FAILED, error: "ECONNREFUSED", server: "127.0.0.4" }],
    broadcast: [{ ...FAILED, error: "EACCES", server: "127.255.255.255", attempts: 0 }],
    "part-of-batch": [OK],
    reset: [{ ...FAILED, error: "ECONNRESET", protocol: "tcp" }],
  });
});

it("follows a TCP stream however its messages are joined or split", async () => {
  const ok = { ...OK, protocol: "tcp" };
  const outOfOrder = [2, 0, 1].map((answers) => ({ ...ok, answers }));
  const split = Array.from({ length: 200 }, (_, id) => ({ ...ok, rcode: "BADCOOKIE", answers: id % 7 }));
  expectExactly(await exchange("streams", "random_splits"), {
    ...Object.groupBy(split, ({ answers }) => `${answers}.split`),
    joined: outOfOrder,
    multipath: outOfOrder,
    bytewise: [{ ...ok, rcode: "BADVERS", answers: 2 }],
    large: [{ ...ok, rcode: "BADCOOKIE", answers: 3000 }],
    "half-answered": [WAITING],
    "fast-open": [ok],
    "short-write": Array(10).fill(ok),
  });
});

it("counts what it cannot decode, and goes on with the next message", async () => {
  const command = [...PRIVATE_NETWORK, "/usr/bin/python3", "-S", "-c", `${EXCHANGES}undecodable()`];
  const { events, lost } = await traceCommand("trace-dns", command);
  expect(events.map(({ data }) => data.name).sort()).toEqual(["after", "before", "in-step-again"]);
  expect(lost).toBe(7);
});
