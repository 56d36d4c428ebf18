import { expect, it } from "vitest";
import { PRIVATE_NETWORK, tracePython } from "../../test/support/local-tracing.ts";
import { WITH_TCP_HELPERS } from "../../test/support/tcp-workloads.ts";

it("reports IPv4 and IPv6 binds, with the chosen port or the error", async () => {
  const script = `
from socket import *
first = socket()
first.bind(("127.0.0.1", 0))
print(first.getsockname()[1])
socket(AF_INET6, SOCK_DGRAM).bind(("::1", 5353))
socket(AF_UNIX).bind("local")
for family, address in (AF_INET, first.getsockname()), (AF_INET6, ("2001:db8::1", 80)):
    try: socket(family).bind(address)
    except OSError: pass`;
  const { data, printed } = await tracePython("trace-bind", script, { wrapper: PRIVATE_NETWORK });
  expect(data).toMatchObject([
    { protocol: "tcp", address: "127.0.0.1", port: Number(printed), error: null },
    { protocol: "udp", address: "::1", port: 5353, error: null },
    { protocol: "tcp", address: "127.0.0.1", port: Number(printed), error: "EADDRINUSE" },
    { protocol: "tcp", address: "2001:db8::1", port: 80, error: "EADDRNOTAVAIL" },
  ]);
});

it("reports the ports that listen chooses or is refused, and other kinds of socket", async () => {
  const script = `${WITH_TCP_HELPERS}
IP_BIND_ADDRESS_NO_PORT = 24
for protocol in TCP, MPTCP:
    with socket(AF_INET6, SOCK_STREAM, protocol) as unbound: unbound.listen(); unbound.listen(); say(unbound.getsockname()[1])
    listen_on(8080, protocol)
late = socket(); late.setsockopt(SOL_IP, IP_BIND_ADDRESS_NO_PORT, 1); late.bind((HERE, 0)); late.listen()
say(late.getsockname()[1])
twins = socket(), socket()
for twin in twins: twin.setsockopt(SOL_SOCKET, SO_REUSEADDR, 1); twin.bind((HERE, 9090))
twins[0].listen(); error_of(twins[1].listen)
socket(AF_INET, SOCK_RAW, IPPROTO_ICMP).bind((HERE, 0))`;
  const { data, printed } = await tracePython("trace-bind", script, { wrapper: PRIVATE_NETWORK });
  const chosen = printed.split("\n").map(Number);
  expect(data.map((event) => Object.values(event))).toEqual([
    ["tcp", "::", chosen[0], null, "stream", "listen"],
    ["tcp", "127.0.0.1", 8080, null, "stream", "bind"],
    ["mptcp", "::", chosen[1], null, "stream", "listen"],
    ["mptcp", "127.0.0.1", 8080, null, "stream", "bind"],
    ["tcp", "127.0.0.1", 0, null, "stream", "bind"],
    ["tcp", "127.0.0.1", chosen[2], null, "stream", "listen"],
    ["tcp", "127.0.0.1", 9090, null, "stream", "bind"],
    ["tcp", "127.0.0.1", 9090, null, "stream", "bind"],
    ["tcp", "127.0.0.1", 9090, "EADDRINUSE", "stream", "listen"],
    ["icmp", "127.0.0.1", 0, null, "raw", "bind"],
  ]);
});
