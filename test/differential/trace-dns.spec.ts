import { expect, it } from "vitest";
import { params } from "../support/local-tracing.ts";
import { cClient, goClient, javaClient, nodeClient, scriptClient } from "./support/clients.ts";
import { differences } from "./support/differences.ts";
import { observe } from "./support/observe.ts";
import { buffersOf } from "./support/strace.ts";

const CLIENTS = {
  glibc: () => cClient("gcc", "resolve.c"),
  musl: () => cClient("musl-gcc", "resolve.c"),
  "Go's own resolver": async () => `env GODEBUG=netdns=go ${await goClient("resolve.go")}`,
  "Go with cgo": async () => `env GODEBUG=netdns=cgo ${await goClient("resolve.go")}`,
  "Java's InetAddress and JNDI": () => javaClient("Resolve"),
  "Node's getaddrinfo and c-ares": () => nodeClient("resolve.mjs"),
  "curl, git, psql, redis-cli and nslookup": () => scriptClient("resolve-with-tools"),
};
const RCODES = ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"];
const LOGGING_SERVER = ["127.0.0.2", "::1"];
const CLOSED_SERVER = "127.0.0.4";
const ONLY_READS = ["--seccomp-bpf", "--trace=read,recvfrom,recvmsg,recvmmsg"];

const ENDS = ["src", "dst"].flatMap((end) => [
  `ip.${end}`,
  `ipv6.${end}`,
  `udp.${end}port`,
  `tcp.${end}port`,
]);
const MESSAGE = ["id", "qry.name", "qry.type", "flags", "count.answers"].map((field) => `dns.${field}`);

/** One TCP segment may hold several messages, and tshark then lists each field's values. */
function messagesIn(packet) {
  const [ids, names, types, flags, answers] = MESSAGE.map((field) => packet[field].split(","));
  return ids.map((id, index) => {
    const isAnswer = (flags[index] & 0x8000) !== 0;
    const [client, server] = isAnswer ? ["dst", "src"] : ["src", "dst"];
    const query = {
      protocol: packet["udp.srcport"] ? "udp" : "tcp",
      server: packet[`ip.${server}`] || packet[`ipv6.${server}`],
      name: names[index],
      typeCode: Number(types[index]),
    };
    const port = packet[`udp.${client}port`] || packet[`tcp.${client}port`];
    const answer = {
      rcode: RCODES[flags[index] & 15],
      answers: Number(answers[index]),
      truncated: (flags[index] & 0x200) !== 0,
    };
    const start = packet["udp.payload"].slice(0, 24);
    return { key: JSON.stringify([query, port, id]), query, isAnswer, answer, start };
  });
}

/** The first twelve bytes of each datagram that a program read from a server, as strace saw them. */
const startsRead = (calls) =>
  new Set(
    calls
      .filter(({ name, args, result }) => /^(read|recv)/.test(name) && /^\d+<UDP/.test(args[0]) && result > 0)
      .flatMap(({ args }) => buffersOf(args[1]).map((bytes) => bytes.toString("hex", 0, 12))),
  );

/** An answer counts only if the program read it. To ask again after that begins a new exchange. */
function exchangesIn(packets, calls) {
  const [read, exchanges, waiting] = [startsRead(calls), [], new Map()];
  for (const { key, query, isAnswer, answer, start } of packets.flatMap(messagesIn)) {
    if (!isAnswer) {
      if (!waiting.has(key)) {
        exchanges.push({ ...query, attempts: 0, rcode: null, answers: null, truncated: false });
        waiting.set(key, exchanges.at(-1));
      }
      waiting.get(key).attempts += 1;
    } else if (waiting.has(key) && (query.protocol === "tcp" || read.has(start))) {
      Object.assign(waiting.get(key), answer);
      waiting.delete(key);
    }
  }
  return exchanges;
}

it.each(Object.keys(CLIENTS))("agrees with tshark, strace and dnsmasq's log about %s", async (client) => {
  const { traces, packets, calls, log } = await observe(
    "resolvers",
    { "trace-dns": params({ timeout: "1h" }) },
    { capture: true, straceFlags: ONLY_READS, env: { CLIENT: await CLIENTS[client]() } },
  );
  // A query with no attempt is one that the kernel refused to send.
  const sent = traces["trace-dns"].events.map(({ data }) => data).filter(({ attempts }) => attempts > 0);
  const shown = sent.map(({ protocol, server, name, typeCode, attempts, rcode, answers, truncated }) => ({
    ...{ protocol, server, name, typeCode, attempts },
    ...{ rcode, answers, truncated },
  }));
  const captured = await packets("dns && !icmp && !icmpv6", [...ENDS, ...MESSAGE, "udp.payload"]);
  expect(differences(shown, exchangesIn(captured, calls))).toEqual([]);

  const logged = [...log("near.log").matchAll(/query\[(\w+)\] (\S+) from/g)].map(([, type, name]) => [
    type,
    name,
  ]);
  const served = sent
    .filter(({ server }) => LOGGING_SERVER.includes(server))
    .flatMap(({ type, name, attempts }) => Array(attempts).fill([type, name]));
  expect(differences(served, logged)).toEqual([]);

  // Only a connected socket hears of a closed port, and musl's is not connected.
  const errors = new Set(sent.filter(({ server }) => server === CLOSED_SERVER).map(({ error }) => error));
  expect([...errors]).toEqual([client === "musl" ? null : "ECONNREFUSED"]);
});
