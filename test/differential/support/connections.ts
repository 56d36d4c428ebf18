// What tshark and strace say of a program's TCP connections.
import { descriptorOf } from "./strace.ts";

const FIELDS = ["stream", "srcport", "dstport", "seq", "ack", "len", "flags"].map((field) => `tcp.${field}`);
const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];

/** Each connection's segments, in order. Their sequence numbers start at 0. */
export async function segmentsByConnection(packets) {
  const rows = await packets("tcp && !icmp && !icmpv6", [...FIELDS, "ip.src", "ipv6.src"]);
  const segments = rows.map((row) => {
    const [stream, from, to, seq, ack, length, flags] = FIELDS.map((field) => Number(row[field]));
    const [isFin, isSyn, isReset, hasAck] = [FIN, SYN, RST, ACK].map((flag) => (flags & flag) !== 0);
    const address = row["ip.src"] || row["ipv6.src"];
    return { stream, address, from, to, seq, ack: hasAck ? ack : 0, length, isFin, isSyn, isReset };
  });
  return [...Map.groupBy(segments, ({ stream }) => stream).values()];
}

/** What one end of a connection put on the wire. */
export function endOf(segments, port) {
  const own = segments.filter(({ from }) => from === port);
  const highest = (numbers) => Math.max(1, ...numbers) - 1;
  return {
    address: own[0].address,
    port,
    sent: highest(own.filter(({ length }) => length > 0).map(({ seq, length }) => seq + length)),
    acknowledged: highest(own.map(({ ack }) => ack)),
    hasReset: own.some(({ isReset }) => isReset),
  };
}

/** The segments that begin below what their sender had sent already. */
export function repeatsIn(segments) {
  const next = new Map();
  return segments.filter(({ from, seq, length, isSyn, isFin }) => {
    const [end, before] = [seq + length + isSyn + isFin, next.get(from) ?? 0];
    if (end === seq) return false;
    next.set(from, Math.max(before, end));
    return seq < before;
  });
}

/**
 * Gives a function that names a descriptor's protocol, such as "tcp". strace has no name for an MPTCP socket, and
 * shows its inode.
 */
export function protocolsIn(calls) {
  const made = calls.filter(({ name, args }) => name === "socket" && args[2] === "IPPROTO_MPTCP");
  const multipath = new Set(made.map(({ returned }) => descriptorOf(returned)?.target));
  return (descriptor) => {
    const target = descriptorOf(descriptor)?.target ?? "";
    return multipath.has(target) ? "mptcp" : /^(TCP|UDP)(v6)?:/.exec(target)?.[1].toLowerCase();
  };
}

/** Leaves out each connect that only asks how the last one on its descriptor went. */
export function withoutRepeatedConnects(calls) {
  const connecting = new Set();
  return calls.filter(({ pid, name, args, error }) => {
    const key = `${pid} ${descriptorOf(args[0])?.fd}`;
    if (name === "close") connecting.delete(key);
    if (name !== "connect") return true;
    const isRepeated = connecting.has(key);
    if (error === "EINPROGRESS") connecting.add(key);
    return !isRepeated;
  });
}

/** The port in a struct sockaddr_in or sockaddr_in6. */
export const portIn = (address) => Number(/sin6?_port=htons\((\d+)\)/.exec(address)?.[1]);
