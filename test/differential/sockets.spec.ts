// The gadgets for sockets, judged by tshark, strace and ss. One run of a program serves them all.
import { expect, it } from "vitest";
import { inCgroup, params } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";
import {
  endOf,
  portIn,
  protocolsIn,
  repeatsIn,
  segmentsByConnection,
  withoutRepeatedConnects,
} from "./support/connections.ts";
import { differences } from "./support/differences.ts";
import { observe, SERVERS } from "./support/observe.ts";
import { textOf } from "./support/strace.ts";

const dataOf = ({ events }) => events.map(({ data }) => data);
const isTcp = (protocol) => protocol === "tcp" || protocol === "mptcp";
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** The events that trace-tcp owes for one connection on the wire. */
function eventsOnWire(segments) {
  const [client, server] = [segments[0].from, segments[0].to].map((port) => endOf(segments, port));
  const ends = (own, other) => [own.address, own.port, other.address, other.port];
  if (!segments.some(({ from, isSyn }) => from === server.port && isSyn))
    return [["connect", ...ends(client, server), "ECONNREFUSED"]];
  // An end that answers with a reset has not taken what it left unacknowledged.
  const received = (own, other) => (own.hasReset ? Math.min(own.acknowledged, other.sent) : other.sent);
  const close = (own, other) => ["close", ...ends(own, other), own.sent, received(own, other)];
  return [
    ["connect", ...ends(client, server), null],
    ["accept", ...ends(server, client), null],
    close(client, server),
    close(server, client),
  ];
}

function traceTcpAgainstTshark(trace, connections) {
  // A connect that failed before it had a port sent nothing, so only strace saw it.
  const onWire = dataOf(trace).filter(({ localPort }) => localPort !== 0);
  const shown = onWire.map((it) => [
    ...[it.operation, it.localAddress, it.localPort, it.peerAddress, it.peerPort],
    ...(it.operation === "close" ? [it.sentBytes, it.receivedBytes] : [it.error]),
  ]);
  const wasReset = ({ localPort, peerPort }) =>
    connections.flat().some(({ from, to, isReset }) => isReset && from === peerPort && to === localPort);
  const groundless = onWire.filter((it) => it.error && !wasReset(it));
  return [...differences(shown, connections.flatMap(eventsOnWire)), ...groundless];
}

function traceTcpAgainstStrace({ events }, calls) {
  const protocolOf = protocolsIn(calls);
  const shown = events
    .filter(({ data }) => data.operation !== "close")
    .map(({ proc, data }) => [data.operation, proc.tid]);
  const made = withoutRepeatedConnects(calls).filter(
    ({ name, args, result }) =>
      (name === "connect" || (/^accept4?$/.test(name) && result >= 0)) && isTcp(protocolOf(args[0])),
  );
  return differences(
    shown,
    made.map(({ name, tid }) => [name.replace("4", ""), tid]),
  );
}

/** For each call that moves data, the argument that it takes the data from and the one that it gives it to. */
const MOVES = [
  [/^(read|readv|recvfrom|recvmsg)$/, 0, undefined],
  [/^(write|writev|sendto|sendmsg|sendfile)$/, undefined, 0],
  [/^splice$/, 0, 2],
];

function topTcpAgainstWitnesses({ summaries }, calls, connections) {
  const protocolOf = protocolsIn(calls);
  const rows = summaries.flatMap(({ data }) => data.rows);
  const moved = (side) =>
    sum(
      calls
        .filter(({ args, result }) => result > 0 && !args.join().includes("MSG_PEEK"))
        .filter(({ name, args }) =>
          isTcp(protocolOf(args[MOVES.find(([names]) => names.test(name))?.[side]])),
        )
        .map(({ result }) => result),
    );
  const totals = ["receivedBytes", "sentBytes"].map((field) => [
    field,
    sum(rows.map(({ sums }) => sums[field])),
  ]);
  // Without a reset, all that was written has reached the wire.
  const whole = connections.filter((segments) => !segments.some(({ isReset }) => isReset));
  const ends = whole.flatMap(([{ from, to }], index) =>
    [
      [from, to],
      [to, from],
    ].map(([own, other]) => [own, other, endOf(whole[index], own).sent]),
  );
  const sentBy = (own, other) =>
    sum(rows.filter(({ key }) => key[3] === own && key[5] === other).map(({ sums }) => sums.sentBytes));
  return differences(
    [...totals, ...ends.map(([own, other]) => [own, other, sentBy(own, other)])],
    [["receivedBytes", moved(1)], ["sentBytes", moved(2)], ...ends],
  );
}

function traceBindAgainstStrace({ events }, calls) {
  const protocolOf = protocolsIn(calls);
  const binds = calls.filter(({ name, args }) => name === "bind" && /AF_INET/.test(args[1]));
  const asked = new Set(binds.map(({ args }) => portIn(args[1])));
  // strace does not show which port the kernel chose.
  const shown = events.map(({ proc, data }) => [
    proc.tid,
    data.protocol,
    data.address,
    asked.has(data.port) ? data.port : 0,
    data.error,
  ]);
  const made = binds.map(({ tid, args, error }) => [
    tid,
    protocolOf(args[0]),
    textOf(args[1]).replace("::ffff:", ""),
    portIn(args[1]),
    error ?? null,
  ]);
  return differences(shown, made);
}

async function capturePacketsAgainstTshark(trace, packets) {
  const fields = ["tcp.srcport", "tcp.dstport", "tcp.seq_raw", "tcp.ack_raw", "frame.len"];
  const ETHERNET_BYTES = 14;
  const truth = (await packets("tcp && !icmp && !icmpv6", fields)).map((row) =>
    fields.map((field) => Number(row[field])),
  );
  const shown = dataOf(trace).map(({ sourcePort, destinationPort, length, packet }) => {
    const bytes = Buffer.from(packet, "base64");
    const tcp = bytes.subarray(bytes[0] >> 4 === 4 ? 20 : 40);
    return [sourcePort, destinationPort, tcp.readUInt32BE(4), tcp.readUInt32BE(8), length + ETHERNET_BYTES];
  });
  return differences(shown, truth);
}

async function listedBySs(enter) {
  const STATES = { LISTEN: "listening", ESTAB: "established", "CLOSE-WAIT": "close_wait" };
  const { lines } = await succeed([...enter, "ss", "--no-header", "-tuanp"]);
  const split = (text) => {
    const [, address, port] = /^\[?(?:::ffff:)?(.*?)\]?:([\d*]+)$/.exec(text);
    return [address === "*" ? "::" : address, Number(port) || null];
  };
  return lines.flatMap((line) => {
    const [kind, state, , , local, peer] = line.split(/ +/);
    const socket = [...split(local), ...split(peer), kind === "tcp" ? STATES[state] : null];
    return [...line.matchAll(/pid=(\d+),fd=(\d+)/g)].map(([, pid, fd]) => [
      Number(pid),
      Number(fd),
      ...socket,
    ]);
  });
}

/** The server may still be accepting or closing, so the snapshot is taken until ss says the same before and after. */
async function snapshotAgainstSs({ cgroup, enter }) {
  const before = await listedBySs(enter);
  const { events } = await succeed([
    TRACEGADGET,
    "run",
    "snapshot-socket",
    "--local",
    "-o",
    "json",
    "--cgroup",
    cgroup,
  ]);
  if (differences(await listedBySs(enter), before).length > 0) return snapshotAgainstSs({ cgroup, enter });
  const shown = events.map(({ proc, data }) => [
    proc.pid,
    data.fd,
    data.localAddress,
    data.localPort,
    data.peerAddress,
    data.peerPort,
    data.state,
  ]);
  return differences(shown, before);
}

const GADGETS = {
  "trace-tcp": [],
  "top-tcp": params({ interval: "1h", top: 1000 }),
  "trace-bind": [],
  "capture-packets": params({ protocol: "tcp", maxBytes: 60 }),
};

it.each(SERVERS)("the socket gadgets agree with their witnesses on %s", async (program) => {
  let snapshot;
  const whileServing = async (server) => (snapshot = await snapshotAgainstSs(server));
  const { traces, calls, packets } = await observe(program, GADGETS, { capture: true, whileServing });
  const connections = await segmentsByConnection(packets);
  expect({
    tcpByTshark: traceTcpAgainstTshark(traces["trace-tcp"], connections),
    tcpByStrace: traceTcpAgainstStrace(traces["trace-tcp"], calls),
    top: topTcpAgainstWitnesses(traces["top-tcp"], calls, connections),
    bind: traceBindAgainstStrace(traces["trace-bind"], calls),
    capture: await capturePacketsAgainstTshark(traces["capture-packets"], packets),
    snapshot,
  }).toEqual({ tcpByTshark: [], tcpByStrace: [], top: [], bind: [], capture: [], snapshot: [] });
});

it.each([
  ["nginx", 8080],
  ["go", 8080],
])("trace-tcp-retransmit shows what tshark sees sent again by %s and curl", async (program, port) => {
  // A rule on the way in drops packets after the capture has seen them.
  const whileServing = async ({ cgroup, enter }) => {
    const drop = "INPUT -p tcp -m statistic --mode nth --every 7 --packet 1 -j DROP".split(" ");
    await succeed([...enter, "ip", "link", "set", "lo", "mtu", "9000"]);
    await succeed([...enter, "iptables", "-A", ...drop]);
    await succeed([
      ...enter,
      ...inCgroup(cgroup, ["curl", "-qsSf", "--noproxy", "*", `http://127.0.0.1:${port}/large.txt`]),
    ]);
    await succeed([...enter, "iptables", "-D", ...drop]);
  };
  const { traces, packets } = await observe(
    program,
    { "trace-tcp-retransmit": [] },
    { capture: true, whileServing },
  );
  const shown = dataOf(traces["trace-tcp-retransmit"]).map((it) => [it.localPort, it.peerPort, it.bytes]);
  const repeats = (await segmentsByConnection(packets)).flatMap(repeatsIn);
  expect(
    differences(
      shown,
      repeats.map(({ from, to, length }) => [from, to, length]),
    ),
  ).toEqual([]);
});
