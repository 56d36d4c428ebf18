import { expect, it } from "vitest";
import { params, startTrace, traceWaitingPython, waitingPython } from "../../test/support/local-tracing.ts";
import { TRACEGADGET } from "../../test/support/paths.ts";
import { run, start, succeed, temporaryFolder } from "../../test/support/programs.ts";

const SCRIPT = `
from socket import *
for family, address, text in (AF_INET, "127.0.0.9", b"four"), (AF_INET6, "::1", b"six"), (AF_INET, "127.0.0.1", b"x" * 60000):
    with socket(family, SOCK_DGRAM) as sender, socket(family, SOCK_DGRAM) as receiver:
        sender.bind(("", 4000)); receiver.bind((address, 5000))
        sender.sendto(text, (address, 5000))
        assert receiver.recv(65535) == text
with create_server(("127.0.0.1", 8080)) as server, create_connection(("127.0.0.1", 8080)) as client:
    client.sendall(b"GET /orders HTTP/1.1\\r\\nHost: shop\\r\\n\\r\\n"); server.accept()[0].recv(100)`;

it("shows each packet of the selected network once, over IPv4 and IPv6", async () => {
  const flags = params({ protocol: "udp", maxBytes: 100 });
  const { trace, data } = await traceWaitingPython("capture-packets", SCRIPT, { flags });
  const ports = { protocol: "udp", sourcePort: 4000, destinationPort: 5000, sourceName: null };
  expect(data).toMatchObject([
    { ...ports, source: "127.0.0.1", destination: "127.0.0.9", length: 32 },
    { ...ports, source: "::1", destination: "::1", length: 51 },
    { ...ports, length: 60_028 },
  ]);
  const [first, , last] = data.map(({ packet }) => Buffer.from(packet, "base64"));
  expect([first.subarray(28).toString(), last.length]).toEqual(["four", 100]);
  expect(trace.events[0].proc).toEqual({ pid: null, tid: null, comm: null, uid: null });
});

it("finds the protocol and ports behind IPv6's extension headers", async () => {
  const script = `
from socket import *
import os
os.system("ip link set lo mtu 1280")
with socket(AF_INET6, SOCK_DGRAM) as sender, socket(AF_INET6, SOCK_DGRAM) as receiver:
    sender.bind(("", 4000)); receiver.bind(("::1", 5000))
    sender.sendto(bytes(2000), ("::1", 5000)); receiver.recv(2000)
    for option in IPV6_HOPOPTS, IPV6_DSTOPTS: sender.setsockopt(IPPROTO_IPV6, option, bytes([0, 0, 1, 4, 0, 0, 0, 0]))
    sender.sendto(b"x", ("::1", 5000)); receiver.recv(1)`;
  const { data } = await traceWaitingPython("capture-packets", script, {
    flags: params({ protocol: "udp" }),
  });
  expect(data.map(({ destinationPort, length }) => [destinationPort, length])).toEqual([
    [5000, 1280],
    [null, 824],
    [5000, 65],
  ]);
});

it("writes pcapng in which tshark finds the same packets", async () => {
  const python = await waitingPython(SCRIPT);
  const file = `${temporaryFolder()}/pod.pcapng`;
  const command = [TRACEGADGET, "run", "capture-packets", "--local", "-o", "pcapng", ...python.flags];
  const trace = start(["/bin/sh", "-c", 'exec "$@" >"$0"', file, ...command]);
  await trace.until(/Tracing with/);
  const beganMs = Date.now();
  await python.run();
  await trace.stop();

  const fields = [
    "frame.interface_name",
    "frame.cap_len",
    "ipv6.dst",
    "http.request.uri",
    "frame.time_epoch",
  ];
  const { lines } = await succeed([
    "tshark",
    "-n",
    "-r",
    file,
    "-Y",
    "udp || http",
    "-T",
    "fields",
    ...fields.flatMap((it) => ["-e", it]),
  ]);
  const rows = lines.map((line) => line.split("\t"));
  expect(rows.map((row) => row.slice(0, 4))).toEqual([
    ["local", "32", "", ""],
    ["local", "51", "::1", ""],
    ["local", "60028", "", ""],
    ["local", expect.any(String), "", "/orders"],
  ]);
  expect(Math.abs(rows[0][4] * 1000 - beganMs)).toBeLessThan(60_000);
});

it("refuses a process that shares the machine's network", async () => {
  // The tracer and the workload share a network of their own, so a broken check would still read nothing else.
  const { stderr, events } = await succeed([
    "unshare",
    "--net",
    TRACEGADGET,
    "run",
    "capture-packets",
    "--local",
    "-o",
    "table",
    "--",
    "sleep",
    "2",
  ]);
  expect([stderr, events]).toEqual([expect.stringMatching(/shares the machine's network.*--host/), []]);
});

it("keeps only the port asked for", async () => {
  const python = await waitingPython(SCRIPT);
  const trace = await startTrace("capture-packets", [...python.flags, ...params({ port: 8080 })]);
  await python.run();
  const { events } = await trace.stop();
  expect(new Set(events.map(({ data }) => data.protocol))).toEqual(new Set(["tcp"]));
});

it("says which gadgets -o pcapng is for", async () => {
  const { code, stderr } = await run([
    TRACEGADGET,
    "run",
    "trace-tcp",
    "--local",
    "-o",
    "pcapng",
    "--",
    "true",
  ]);
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/needs a gadget with packets, such as capture-packets/),
  ]);
});
